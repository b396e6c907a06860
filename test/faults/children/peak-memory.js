// A preload that tells the parent the most memory that this process has had resident.
process.on('message', () =>
  process.send({ peak_mb: Math.round((process.resourceUsage().maxRSS * 1024) / 1e6) }),
);
process.channel.unref();
