import type { Command } from 'commander';
import type { SignedCard } from '../../client/index.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { fields, table } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'card <agent>', "Show an agent's A2A card, yours or a partner's", [
    'card auditor@globex.example',
    'card auditor --json > card.json',
  ]).action(run(showCard));
}

async function showCard(flags: Globals, agentId: string): Promise<void> {
  const card = await (await connect(flags)).card(agentId);
  show(card, [
    ...fields({
      Name: card.name,
      Description: card.description,
      Version: card.version,
      Provider: card.provider?.organization,
      Addresses: card.supportedInterfaces.map(
        ({ url, protocolBinding, protocolVersion }) => `${url} (${protocolBinding} ${protocolVersion})`,
      ),
      Streaming: card.capabilities.streaming ?? false,
      Credentials: credentialsOf(card),
    }),
    '',
    ...table(card.skills, 'It has no skills that can be used from here.', {
      skill: ({ id }) => id,
      name: ({ name }) => name,
      description: ({ description }) => description,
    }),
  ]);
}

function credentialsOf({ securityRequirements = [] }: SignedCard): string {
  const choices = securityRequirements.map(
    ({ schemes = {} }) => Object.keys(schemes).join(' and ') || 'none',
  );
  return choices.join(', or ') || 'none';
}
