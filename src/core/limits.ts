/** Every bound on size, count and time. `docs/limits.md` explains them. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
const KIB = 1024;

export const LIMITS = {
  // Requests
  bodyBytes: 256 * KIB,
  jsonDepth: 32,
  listItems: 256,
  nameLength: 256,
  capabilitySegments: 16,
  textLength: 2048,
  metadataBytes: 32 * KIB,
  filterValues: 16,
  pageDefault: 100,
  pageMax: 1000,
  pageBytes: 4096 * KIB,
  mcpPageBytes: 1024 * KIB,
  clockSkewMs: MINUTE,
  jwtLifeMs: MINUTE,
  requestsPerSecond: 10_000,
  rateLimitedCallers: 100_000,
  requestMs: 30 * SECOND,
  readings: 5,
  rememberedWrites: 50_000,
  connections: 20_000,
  drainMs: 10 * SECOND,

  // Overload
  sliceMs: 5,
  acceptingMs: 50,
  shortLine: 256,
  waitingMs: 2 * SECOND,
  waitingRequests: 4096,
  smallBodyBytes: 16 * KIB,
  largeBodiesBytes: 32 * 1024 * KIB,
  updatesPerNote: 64,
  pooledChecks: 256,
  heldLogBytes: 4096 * KIB,

  // The registry
  rotationWindowMs: DAY,
  pendingApprovals: 16,
  searchedRevisions: 1024,
  revisionSearches: 2,
  indexedWords: 256,
  queuedWrites: 2048,
  writesPerCommit: 256,
  commitBytes: 1024 * KIB,
  decidingMs: 10,
  commitAttempts: 50,
  entryBytes: 4096 * KIB,
  refusedCallAlertMs: HOUR,
  sweepMs: SECOND,
  parsedKeys: 20_000,

  // The store and its replicas
  cachedRecordsBytes: 32 * 1024 * KIB,
  cachedRepliesBytes: 32 * 1024 * KIB,
  cachedTreeHashes: 16_384,
  readBytes: 1024 * KIB,
  turnBytes: 256 * KIB,
  storeMs: 5 * SECOND,
  commitMs: 20 * SECOND,
  replicaRenewalMs: SECOND,
  replicaWaitMs: 2 * SECOND,
  lastSeenWaitMs: 250,
  rememberedLastSeen: 100_000,

  // Delegation and gateways
  delegationHops: 5,
  delegationLifeMs: 7 * DAY,
  delegationBytes: 7 * KIB,
  openDelegations: 1000,
  taskMoveCandidates: 200,
  taskMoveWaitMs: SECOND,
  delegationsPerMinute: 1000,
  partnerDelegationsPerMinute: 3000,
  taskMoveCheckMs: 30 * SECOND,
  gatewayFollowers: 1024,
  gatewayCallers: 10_000,
  rememberedJtis: 2_000_000,
  recentFeedBatches: 256,

  // Rights here
  grantsPerTarget: 1000,
  cachedGrantsBytes: 16 * 1024 * KIB,
  localSuspensions: 100_000,
  conditionLength: 1024,
  conditionNodes: 256,
  conditionSteps: 20_000,
  patternSize: 512,
  compiledConditions: 2000,

  // Alerts
  eventStreams: 1024,
  eventStreamsPerCaller: 64,
  keepAliveMs: 15 * SECOND,
  webhooks: 32,
  webhookMs: 10 * SECOND,
  webhookBackoffMs: 5 * MINUTE,

  // Federation
  peers: 1000,
  introductionsPerHub: 250,
  nodeKeys: 256,
  peerEntriesPerMinute: 30,
  peerRequestMs: 5 * SECOND,
  peerSearchMs: 3 * SECOND,
  peerReplyBytes: 4096 * KIB,
  peerPayloadBytes: 2048 * KIB,
  peerBackoffMs: 2 * SECOND,
  pairingBackoffMs: 30 * SECOND,
  lookupsPerPeer: 512,
  cachedAgentsBytes: 64 * 1024 * KIB,
  leaseMinMs: 100,
  leaseMaxMs: HOUR,
  feedHoldMs: 20 * SECOND,
  feedEntries: 2000,
  followersPerPeer: 64,
  rememberedNonces: 200_000,
  tombstonesPerPeer: 1_000_000,
  statementLifeMs: 30 * DAY,
  statementRenewMs: 10 * DAY,
} as const;
