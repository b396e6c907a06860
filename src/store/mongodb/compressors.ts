/** The driver offers a server every compressor in the URI, and fails on the first reply if it lacks that one. */

import { createRequire } from 'node:module';
import zlib from 'node:zlib';
import { tried } from '../../core/errors.js';

/** As the driver would load it. */
function canLoad(name: string): boolean {
  return tried(() => createRequire(createRequire(import.meta.url).resolve('mongodb'))(name)) !== undefined;
}

function isMissing(compressor: string): boolean {
  if (compressor === 'zstd') return !('zstdCompress' in zlib || canLoad('@mongodb-js/zstd'));
  return compressor === 'snappy' && !canLoad('snappy');
}

/** Compression is negotiated, so a connection works without any. */
export function withoutMissingCompressors(given: string): { uri: string; missing: string[] } {
  const missing: string[] = [];
  const uri = given.replace(/(?<=[?&]compressors=)[^&]+/gi, (list) => {
    const names = list.split(/,|%2C/i);
    missing.push(...names.filter(isMissing));
    return names.filter((name) => !missing.includes(name)).join(',') || 'none';
  });
  return { uri, missing };
}
