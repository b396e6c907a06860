/** Networks split, nodes restart and machines sleep. */
import { askEverywhere } from '../doors/index.js';
import type { World } from '../world.js';
import { changeAgent } from './changes.js';

export async function partition(world: World) {
  const { dice, network, hosts, services, time, ledger } = world;
  if (dice.chance(0.4)) return;
  const machines = [...hosts, ...services];
  const side = new Set([dice.pick(hosts), dice.pick(machines)]);
  const oneWay = dice.chance(0.3);
  const cuts = machines.flatMap((from) =>
    machines
      .filter((to) => side.has(from) !== side.has(to) && (!oneWay || side.has(from)))
      .map((to) => `${from.name} ${to.name}`),
  );
  ledger.count('partition');
  for (const cut of cuts) network.cuts.add(cut);
  await time.sleep(dice.between(500, 6000));
  for (const cut of cuts) network.cuts.delete(cut);
}

export async function restart(world: World, host = world.dice.pick(world.hosts)) {
  const { dice, time, ledger, cast } = world;
  const how = dice.pick(['crash', 'clean restart'] as const);
  if (!host.serving || host.isAsleep || dice.chance(0.3)) return;
  ledger.count(how);
  await host.stop(how);
  await time.sleep(dice.between(0, dice.pick([100, 3000])));
  await host.start();
  // Partners still hold the leases that the last process granted.
  const agent = cast.popular.find(({ home }) => home === host);
  if (agent) await changeAgent(world, agent);
}

export async function sleep(world: World) {
  const { dice, hosts, services, time, ledger, cast } = world;
  const machine = dice.pick(dice.pick([hosts.filter((host) => host.serving), services]));
  // A step back that no process has yet seen would hide the sleep from both clocks.
  if (!machine || machine.isAsleep || time.now - machine.steppedAt < 1500 || dice.chance(0.3)) return;
  const [agent, ms] = [dice.pick(cast.popular), dice.between(200, 6000)];
  ledger.count(hosts.includes(machine) ? 'node slept' : 'service slept');
  machine.sleep(ms);
  time.after(ms, () => askEverywhere(world, agent));
  await changeAgent(world, agent);
}
