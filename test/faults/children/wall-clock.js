// A preload that lets the parent step this process's wall clock. The monotonic clock and the timers are left alone.
const { now } = Date;
let offset = 0;

Date.now = () => now() + offset;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});

process.on('message', (message) => {
  offset = message.offset;
  process.send({ now: Date.now() });
});
process.channel.unref();
