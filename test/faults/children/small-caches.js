// A preload that shrinks the bounded caches, so that they are full before the first measurement.
// At their real sizes they would still be filling after ten minutes, and that would hide a leak.
import { LIMITS } from '../../../dist/core/limits.js';

Object.assign(LIMITS, {
  rememberedNonces: 500,
  parsedKeys: 100,
  cachedRecordsBytes: 512 * 1024,
  cachedRepliesBytes: 128 * 1024,
  cachedTreeHashes: 200,
  cachedAgentsBytes: 128 * 1024,
  cachedGrantsBytes: 128 * 1024,
  checkedAccessTokens: 100,
  cachedCallsBytes: 128 * 1024,
  rememberedWrites: 500,
  rememberedLastSeen: 300,
});
