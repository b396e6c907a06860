/** Loaded into each measured process, to report its peak memory in KiB as it exits. */
import { writeFileSync } from 'node:fs';

process.on('exit', () =>
  writeFileSync(process.env.BENCH_PEAK_FILE as string, `${process.resourceUsage().maxRSS}`),
);
