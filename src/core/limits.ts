/**
 * Every bound on size, count and time. A limit that a user can meet has a doc comment, which `npm run reference`
 * copies into `docs/limits.md` under its `// ##` heading. Any other has a comment at the end of its line.
 * A name that ends in `Ms` is a time, and one with `Bytes` is a size.
 */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
const KIB = 1024;

export const LIMITS = {
  // ## Requests
  /** A request body. Past it: 413. */
  bodyBytes: 256 * KIB,
  /** Nesting of a body. */
  jsonDepth: 32,
  /** Items in a list, such as capabilities or tags. */
  listItems: 256,
  /** Characters in a capability, tag, owner ID or `q`. */
  nameLength: 256,
  /** Segments in a capability. */
  capabilitySegments: 16,
  /** Characters in a reason, URL or key. */
  textLength: 2048,
  /** An agent's metadata, as JSON. */
  metadataBytes: 32 * KIB,
  /** An A2A card once it is converted, and one that a partner sends. Past it, the agent counts as having no card. */
  cardBytes: 64 * KIB,
  /** Nesting of the `params` of a card's extension. Past it, likewise. */
  cardParamsDepth: 16,
  /**
   * The requirements that one of A2A 0.3 becomes, when its schemes have several OAuth flows. Further schemes
   * keep their first flow.
   */
  cardAlternatives: 8,
  /** Repeats of one filter. */
  filterValues: 16,
  /** Items in a page by default. */
  pageDefault: 100,
  /** The largest `limit`. */
  pageMax: 1000,
  /** Grants, approvals or delegations that one search, or one page of the newest, reads. It then ends, with a cursor. */
  listedRecordsRead: 2000,
  /** If no more than this many pass a list's filters, they are sorted for each request. */
  sortedRecords: 250,
  /** Otherwise `order=newest` reaches this many of each kind, whose order is kept in memory. */
  orderedRecords: 200_000,
  /** Entries that one search of the log reads. Its page then ends, with a cursor. */
  historyEntriesRead: 4096,
  /** Summaries, each of 1,024 entries, that one search of the log reads. */
  historySegmentsRead: 1024,
  /** Summaries written in one sweep, while the index catches up with a long log. */
  historySegmentsPerSweep: 4,
  /**
   * A page ends early at this size. JSON that is mostly structure counts as 24 bytes for each object or list
   * and 8 for each comma, if that is more.
   */
  pageBytes: 4096 * KIB,
  /** The same for MCP's `find_agents`, whose reply holds the page twice. */
  mcpPageBytes: 1024 * KIB,
  /** One message to `agent-registry mcp`. Past it, its request gets an error. */
  mcpLineBytes: 4096 * KIB,
  /** A signed timestamp's distance from the node's clock. Past it: 401. */
  clockSkewMs: MINUTE,
  /** A JWT's life. Past it: 401. */
  jwtLifeMs: MINUTE,
  /** The default of `--rate-limit`. Past it: 429. */
  requestsPerSecond: 10_000,
  rateLimitedCallers: 100_000, // Callers remembered; the least recent is forgotten.
  /** The time to send a request, and that a stream's reader may stall. */
  requestMs: 30 * SECOND,
  /**
   * For a client to connect when a [proxy](deploy.md#proxies) or a CA file is set, and for the proxy to open
   * a tunnel.
   */
  connectMs: 10 * SECOND,
  /** The characters of a `tracestate` that are passed on. */
  traceStateLength: 512,
  readings: 5, // How often an answer is read again because it changed while the node waited. Past it: 503.
  rememberedWrites: 50_000, // Records whose last change is remembered, to tell whether an answer still holds.
  /** Open connections; further ones are dropped. Also requests under way; further ones get 503. */
  connections: 20_000,
  /** The wait for requests under way when the node stops. */
  drainMs: 10 * SECOND,

  // ## Queues
  sliceMs: 5, // The time spent on waiting requests, or on a long read, before the node looks at its sockets again.
  intakeConnections: 1024, // Waiting connections that are accepted between two slices. An urgent write does not wait for them.
  intakeRequests: 64, // Requests taken in before waiting connections are accepted, cached lookups and refusals included. Further ones are held in order, at most `connections` of them. Those for the urgent line are never held.
  lightBodyBytes: 4 * KIB, // The body of a lookup, check, verification, heartbeat, registration or token request that is held even when there is room, because a batch is quicker to serve.
  /** The requests in one line. */
  waitingRequests: 4096,
  /** The wait in a line. Newcomers are refused once its first has waited half of that. */
  waitingMs: 2 * SECOND,
  shortLine: 256, // A line up to this long refuses nobody for time, so a stall alone sheds nothing.
  smallBodyBytes: 16 * KIB, // A body that needs no share of `largeBodiesBytes`.
  /** All bodies over 16 KiB that are in memory. Admins have as much again. */
  largeBodiesBytes: 32 * 1024 * KIB,
  /** Waiting writes. Urgent ones have as many again. */
  queuedWrites: 2048,
  /** Waiting heartbeats of one agent. */
  updatesPerNote: 64,
  pooledChecks: 256, // Signature checks on the thread pool. The main thread does further ones.
  /** Log lines that stderr has not taken. Further ones are dropped, and counted in a warning. */
  heldLogBytes: 4096 * KIB,

  // ## The registry
  /** The longest rotation window. */
  rotationWindowMs: DAY,
  /** An agent's open requests. Past it: 409. */
  pendingApprovals: 16,
  /**
   * Earlier revisions tried for an owner's signature that [does not name its
   * own](api.md#stopping-an-agent-that-keeps-changing).
   */
  searchedRevisions: 1024,
  revisionSearches: 2, // Such searches at once.
  /** Agents in one request that changes many. The clients send more in several. */
  changedAtOnce: 256,
  writesPerCommit: 256, // Writes that share a commit.
  commitBytes: 1024 * KIB, // A commit takes no more writes once another like its largest would pass this size, counting entries, records and index terms.
  decidingMs: 10, // The time spent deciding writes before other requests get a turn. An urgent write that has then arrived ends the commit early, and has the next one.
  commitAttempts: 50, // Tries at a contended commit. Past it: 503.
  /** A line of an exported log. */
  entryBytes: 4096 * KIB,
  /** The gap between one agent's `revoked.call` alerts. */
  refusedCallAlertMs: HOUR,
  sweepMs: SECOND, // How often deadlines and silence are looked for.
  parsedKeys: 20_000, // Public keys that a node keeps ready for the thread pool.

  // ## Search
  /** Agents in a reply, unless `limit` says otherwise. */
  searchDefault: 10,
  /** The largest `limit`. A reply also ends at `pageBytes`. */
  searchMax: 250,
  /** Distinct stems of a query that count. */
  queryWords: 64,
  /** In a query with no more stems than this, any word may be the beginning of a longer one. */
  shortQueryWords: 4,
  /** Words of a query that count as beginnings. The last ones do. */
  queryBeginnings: 8,
  /** The fewest letters in a beginning. */
  shortestBeginning: 3,
  /** The same in a longer query, where a word of three letters is nearly always whole. */
  shortestBeginningInSentence: 4,
  /** Words of the index that one beginning stands for, the first in alphabetical order. */
  completions: 50,
  /**
   * Distinct words of an agent that the index holds for a list's `q`, and of its description or one skill
   * that ranking counts. An agent with more is read for every `q`.
   */
  indexedWords: 1024,
  /**
   * Characters of an agent's names and tags that ranking counts, and as many of its tools, models and other
   * metadata.
   */
  rankedListLength: 4096,
  /** The same, for each capability, and of a card's name where the index holds it whole. */
  rankedNameLength: 64,
  indexBlockBytes: 256 * KIB, // A block of the index, and the changes to it that are not saved.
  /** Blocks in memory. A search of a larger index reads them from the store, and is several times slower. */
  cachedIndexBytes: 64 * 1024 * KIB,
  /**
   * Changes that a process holds before it saves them all. While it cannot save, it holds up to twice that;
   * then searches get 503.
   */
  unsavedIndexBytes: 16 * 1024 * KIB,
  unsavedEntries: 20_000, // The entries that a process leaves unsaved, and so reads again after a kill. Writes at full speed can leave more.
  indexStepEntries: 1024, // The changes that a quiet node leaves unsaved.
  indexSliceMs: 20, // The index's share of each turn of the event loop, while it has changes to read or to save.
  /** A wait for an index that is being built. */
  indexWaitMs: 10 * SECOND,
  /** Agents that a partner is asked for if it cannot rank them. */
  unrankedPage: 100,
  /** Words of a text that it is asked about. */
  unrankedWords: 12,
  /** Characters of an agent that the embedding service is sent. A text that it refuses is halved, down to 200. */
  embeddedLength: 2000,
  /** Texts in one call to that service. */
  embeddingBatch: 16,
  embeddingCalls: 32, // Calls under way.
  /** The length of a vector. */
  embeddingDimensions: 4096,
  /** Its reply. */
  embeddingReplyBytes: 4096 * KIB,
  /** A search's wait for the query's vector, and again for its candidates'. */
  embeddingMs: 2 * SECOND,
  /** How long one call stays open after its caller has stopped waiting, counted from its start, so that the service can load its model. */
  embeddingLoadMs: 5 * MINUTE,
  embeddingRetryMs: 5 * SECOND, // The pause after a failure.
  /** The longest pause that the service's `Retry-After` gets. */
  embeddingRetryAfterMs: 5 * MINUTE,
  cachedVectorsBytes: 8192 * KIB, // Vectors of recent queries and of partners' agents.

  // ## Delegation and gateways
  /** Hops in a chain. */
  delegationHops: 5,
  /** The life of a token. */
  delegationLifeMs: 7 * DAY,
  /** A token, task included, so that it fits a header. Past it: 413. */
  delegationBytes: 7 * KIB,
  /** Delegations to one agent that have not ended. [Each delegator has a share](delegation.md#shares). Past it: 409. */
  openDelegations: 1000,
  /** New delegations by one agent or owner, at each replica. Past it: 429. */
  delegationsPerMinute: 1000,
  /** The same, from one partner. */
  partnerDelegationsPerMinute: 3000,
  /**
   * How long a reply waits for tasks to move, or for a partner to hear of a delegation's end. At most half a
   * [lease](concepts.md#leases).
   */
  taskMoveWaitMs: SECOND,
  /** How long a read of delegations with `check=true` waits to learn which are void. */
  chainCheckMs: SECOND,
  taskMoveCandidates: 200, // The agents whose loads are compared when a task moves.
  taskMoveCheckMs: 30 * SECOND, // How often all open tasks are checked for a revoked subject.
  /** Leases that `requireAgent` guards may hold. */
  gatewayFollowers: 1024,
  gatewayCacheBytes: 48 * 1024 * KIB, // The facts that one guard keeps about callers with no call open.
  callerFactsBytes: 2 * KIB, // About what one caller's facts take there, without its rights.
  sharedRightsBytes: 16 * 1024 * KIB, // The rights of which a guard keeps one copy for all callers.
  sharedGroups: 50_000, // The same for the names of people's groups.
  /** Callers in one request for facts. */
  factsBatch: 128,
  factsBatchBytes: 2048 * KIB, // The facts and rights in one reply, past which the remaining callers are left out.
  gatewayBackoffMs: 500, // The longest pause before a guard polls its node again.
  /** The running MCP and A2A tasks that one guard is ready to cancel. Past it, the one seen least lately is forgotten. */
  runningTasks: 10_000,
  /** The same, for one caller. */
  runningTasksPerCaller: 1000,
  /** A task with a longer ID works, but is not cancelled. */
  runningTaskIdLength: 1024,
  /** Under a live lease, how long a guard with `--for` waits to read that agent again. It then goes on with what it has. */
  guardNodeWaitMs: SECOND,
  /** How long a guard uses an agent's card and skills before it reads them again. */
  a2aCardMs: 5 * SECOND,
  /** One page of the working tasks, or of the submitted ones, among which a guard looks for that of a call that it cut. */
  a2aSearchedTasks: 100,
  /** The pages that it reads of each. */
  a2aSearchedPages: 100,
  /** The latest messages to one agent, among which a guard notices that two callers have used the same ID. */
  a2aRecentMessages: 10_000,
  /** Messages in one JSON-RPC batch at an MCP guard. Past it: 400. */
  mcpBatchMessages: 64,
  /** Resources that one MCP request names. Past it, no right that rests on the resource allows it. */
  mcpResources: 1000,
  /** How long the guard goes by a tool's schema before it reads the list of tools again. */
  mcpToolSchemaMs: MINUTE,
  /** Pages of that list in which it looks for a tool. */
  mcpToolPages: 100,
  mcpToolSchemas: 10_000, // Schemas kept, each for one caller and tool.
  /** The body of a suspended or revoked agent that is read, to answer it under `--refusals results`. Past it: 403. */
  guardRefusedBodyBytes: 64 * KIB,
  /** Requests that `connect` has under way. Past it, a request gets an error. */
  connectRequests: 1024,
  /** One message through `connect`, in either direction. Past it, its request gets an error. */
  connectMessageBytes: 64 * 1024 * KIB,
  /** The requests under way in `connect`, together. Past it, a request gets an error. */
  connectHeldBytes: 256 * 1024 * KIB,
  /** How long `connect` waits for a server that sends nothing. */
  connectSilenceMs: 24 * HOUR,
  /** How long `connect` waits for answers once its input has ended. The rest get an error. */
  connectDrainMs: 10 * SECOND,
  connectResumptions: 3, // Failures in a row after which `connect` gives up the stream of a request.
  connectPauseMs: 30 * SECOND, // The longest pause before `connect` opens a stream again.
  /** After a sign-in that failed, how long `connect` answers with that failure and opens no browser. */
  connectSignInPauseMs: 30 * SECOND,
  connectRedirects: 3, // Redirects within the server's origin that `connect` follows.
  /** Tools whose `Mcp-Param-*` headers `connect` remembers. */
  connectTools: 10_000,
  connectCloseMs: SECOND, // How long `connect` waits for the server to end its session, or a stream that has been answered.
  /** Unexpired JWTs that guards remember in one process. Past it: 503. */
  rememberedJtis: 2_000_000,
  recentFeedBatches: 256, // Steps of a feed kept for guards that are behind, and by a guard for answers on their way.

  // ## Hiring
  /** The time for one [`hire`](hiring.md) by default, moves included. It may be set to at most 7 days. */
  hireMs: 10 * MINUTE,
  /** One reply or stream from a hired agent. The SDK allows 4 MiB for one event. */
  hireReplyBytes: 32 * 1024 * KIB,
  /** The text and data in one result of `hire_agent`. What is past it is left out, with a warning. */
  hireToolTextBytes: 256 * KIB,
  /** The same for its files, together. */
  hireToolFileBytes: 4096 * KIB,
  /** Calls of `hire_agent` under way in one process. Past it, a call fails. */
  hireToolCalls: 16,
  /** Waiting for an agent that does not take a message, and again for cleaning up after a failure. */
  hireGraceMs: 5 * SECOND,
  hireFiles: 1000, // Files that `ask --output` saves from one result.
  /** Waiting for an agent that has begun the work and cannot be reached, as while its guard restarts. */
  hireOutageMs: 30 * SECOND,
  hirePollMs: SECOND, // The longest pause between two readings of a task.

  // ## Rights
  /** Grants to one ID or pattern that have not ended. Past it: 409. */
  grantsPerTarget: 1000,
  /** The most calls that a grant's limit may allow in one window. */
  limitCalls: 1_000_000_000,
  /** The longest window of a grant's limit. */
  limitPeriodMs: 366 * DAY,
  /** The callers that have a count in one window of a limit with `each`. Any more are refused until it ends. */
  callersPerLimit: 10_000,
  /** The charges, each of one caller to one grant, that a door sends to its node in one request. */
  spendBatch: 128,
  /** A caller's name in such a request, with its person. A full request of the longest names still fits a body. */
  spendCallerLength: 768,
  /** The grants from which one request of a caller spends. */
  chargesPerSpend: 32,
  /** The calls that wait at one door to be counted. */
  waitingSpends: 10_000,
  /** The requests of doors that wait at a node to be counted. */
  waitingSpendRequests: 1000,
  /** How long a door waits for its node to count a call. */
  spendMs: 5 * SECOND,
  /** How often it asks, before it refuses the call. */
  spendTries: 3,
  termChoices: 8, // How often one call chooses a right, if each goes before its terms are met.
  /** How long a node can still give back the calls of a request whose answer was lost. */
  spendUndoMs: DAY,
  /** The approvers that one grant names. */
  approversPerGrant: 20,
  /**
   * What those grants give: for each capability, 128 bytes, its name and its grant's condition. That is about
   * 7,000 without conditions. Past it: 409.
   */
  rightsBytesPerTarget: 1024 * KIB,
  cachedGrantsBytes: 16 * 1024 * KIB, // A process's cache of grants.
  /** Records that one page of a review reads. It then ends, with a cursor. */
  reviewReads: 20_000,
  /** A page of a review also ends after this long, since a delegation is checked with its partner. */
  reviewPageMs: 2 * SECOND,
  /** Kinds of use, by caller, service and capability, that are kept for one right. An older one counts as a use of every kind. */
  usesPerRight: 32,
  /** Other rights that the advice on a grant names. */
  advisedRights: 20,
  /** Grants that a partner is shown for one agent. Past it, the answer says that there are more. */
  grantsPerAnswer: 1000,
  /** The size of those grants, and again of their services. */
  grantedBytes: 256 * KIB,
  /** How often one partner may ask for them. Past it: 429. */
  rightsQuestionsPerMinute: 600,
  /** Partners' agents that are suspended here. Past it: 409. */
  localSuspensions: 100_000,
  /** Characters in a [condition](rights.md#conditions). */
  conditionLength: 1024,
  /** Nodes in its syntax tree. */
  conditionNodes: 256,
  /** The work of all the conditions of one call. Past it: 403. */
  conditionSteps: 20_000,
  /** The same, over all the calls and resources of one request. */
  decisionSteps: 1_280_000,
  /** RE2 instructions in a pattern of `matches`. */
  patternSize: 512,
  compiledConditions: 2000, // Compiled conditions kept in memory.

  // ## The guard's proxy
  /** Services in a config file. */
  guardServices: 256,
  /** Rules in a file. */
  guardRules: 1000,
  /** A body that is judged, as MCP's and A2A's are, unless `--max-body` says otherwise. Past it: 413. Also the reply to a request of the guard's own. */
  guardBodyBytes: 4096 * KIB,
  /** The most that `--max-body` may be. What it adds to the usual limit is added to one agent's share, and four times to the total. */
  guardLargestBodyBytes: 256 * 1024 * KIB,
  /** A reply, or one event, that the protocol reads. Past it: 502, or the stream is broken off. */
  guardMessageBytes: 16 * 1024 * KIB,
  /** Such bodies and messages, over all open calls. A quarter is kept for small bodies and for finishing a reply. Past it, they [wait for room](guard.md#sharing-the-guard). */
  guardHeldBytes: 128 * 1024 * KIB,
  /** The same, for one agent. Past it in bodies alone: 429. One reply at a time may pass it, and so may 1 MiB of bodies. */
  guardHeldBytesPerCaller: 32 * 1024 * KIB,
  /** A body up to this size is small, and this much of a reply never waits for room. */
  guardPieceBytes: 64 * KIB,
  /** A body's wait for room. Past it: 503, or 429 if its agent's own calls are in the way. */
  guardRoomMs: 10 * SECOND,
  /** How long an agent that is over its share may stall a call while another waits for room. */
  guardGiveWayMs: 2 * SECOND,
  /** How long a caller, or either end of a WebSocket, may take nothing of what is written to it. Past it, the connection is closed. */
  guardWriteMs: 30 * SECOND,
  /** The time to read one message that the guard holds. Past it, the connection is closed. */
  guardDownloadMs: 10 * MINUTE,
  /** One agent's unanswered calls to a service that never wait [their turn](guard.md#sharing-the-guard). */
  guardWindowCalls: 32,
  guardWindowMs: 200, // With no answer for this long, twice as many calls are let through.
  /** A call's wait for its turn. Past it: 429. */
  guardTurnMs: 30 * SECOND,
  /** One agent's open calls, streams and WebSockets. Past it: 429. */
  guardCallsPerCaller: 10_000,
  /** Requests that wait their turn on one connection. Past it, the connection is closed. */
  guardPipelinedRequests: 16,
  /** The time to send a body that is streamed. Past it: 408. */
  guardUploadMs: 10 * MINUTE,
  /** The upstream's time to begin its reply, and a reply's wait for room. Past it: 502. */
  guardReplyMs: HOUR,
  /** Connecting to the upstream, and each request of the guard's own, such as a cancellation, whose time starts when it is sent. */
  guardUpstreamMs: 10 * SECOND,
  /** Services that a node knows. Past it: 409, and a guard goes on with a key of its own. */
  services: 1000,
  /** Running guards that it counts for one service. */
  guardsPerService: 64,
  /** How often a guard announces its service. */
  serviceAnnounceMs: 20 * SECOND,
  /** How long a guard waits for the node's answer to that. Past it, a call that needs its first key gets 503. */
  serviceAnswerMs: 5 * SECOND,
  /** The same, when it says that it is stopping. */
  serviceStoppingMs: SECOND,
  /** A guard that has been silent for this long is not alive. */
  serviceAliveMs: MINUTE,
  /** A service that no guard has announced for this long is forgotten. */
  serviceLifeMs: 30 * DAY,
  guardIdleConnections: 256, // Connections to the upstream that are kept for later calls.
  /** How long a connection to the upstream is kept idle, unless the upstream's `Keep-Alive` header names a time. */
  guardIdleMs: 1500,
  /** A connection to the upstream that is this old is closed when its call ends. */
  guardConnectionMs: MINUTE,
  /** So is one that has carried this many calls. */
  guardConnectionCalls: 1000,
  guardOwnConnections: 32, // The guard's own reads of cards and tool lists that are under way at once.
  /** Cancellations that are under way at once, for each service. */
  guardCancelConnections: 128,
  /** Cancellations under way or waiting, and as many reads of cards and tool lists. Further ones are dropped, and logged. */
  guardOwnRequests: 20_000,

  // ## Guarded commands
  /** One command's processes. Past it, an idle one is ended, or the call waits. */
  commandProcesses: 64,
  commandProcessesPerCaller: 8, // The same, for one agent.
  /** How long a process must have been idle before it makes way for another. */
  commandRestMs: 2 * SECOND,
  /** How long a call waits for a process. Past it, the call fails. */
  commandWaitMs: MINUTE,
  commandWaitingPerCaller: 64, // One agent's sessions that wait so.
  /** How long a process is kept with no call and no stream open. */
  commandIdleMs: 10 * MINUTE,
  /** A command's time to answer `initialize`, or a request of the guard's own. */
  commandStartMs: 2 * MINUTE,
  /** Its time to answer `server/discover`. Past it, the client is left to open a session. */
  commandProbeMs: 20 * SECOND,
  /** Its time to exit once its input has ended, and again after SIGTERM. */
  commandExitMs: SECOND,
  commandKeepAliveMs: 15 * SECOND, // The longest silence in a reply.
  /** Sessions that are remembered without a process. Past it, the oldest gets 404. */
  commandSessions: 4096,
  commandHandshakeBytes: 16 * KIB, // The `initialize` of such a session.
  /** Input that a process has not read. Past it, further calls fail. */
  commandUnreadBytes: 16 * 1024 * KIB,
  /** A process's messages that wait for its client to open a stream. Further ones are dropped. */
  commandUnsentBytes: 64 * KIB,
  commandQuestions: 1024, // Its requests that the client has yet to answer.
  /** Entries in the log, each minute, for what one process prints. */
  commandLogEntries: 60,
  commandLogLength: 4096, // Characters in one.

  // ## People
  /** For how long a person's groups hold after her newest JWT, unless the issuer's `recheck` says otherwise. */
  recheckDefaultMs: DAY,
  /** The longest `recheck`. */
  recheckMaxMs: 30 * DAY,
  /** A person's groups. */
  personGroups: 1000,
  /** The names that one person may have shown. Each stays hers until she is erased. */
  namesPerPerson: 16,
  /** People who sign in for the first time in an hour, at each replica. Past it: 429. */
  newPeoplePerHour: 20_000,
  /** Changes of one person's name or groups in an hour, at each replica. Past it: 429. */
  profileChangesPerHour: 60,
  /** A consent's life. */
  consentLifeMs: 30 * DAY,
  /** A person's consents that have not ended. */
  consentsPerPerson: 128,
  /** Consents that one person gives in an hour, at each replica. Past it: 429. */
  consentsPerHour: 200,
  /** How long before the end of a partner's consent its node is asked whether she has signed in again. */
  consentRenewalMs: 10 * SECOND,
  /** Apps. */
  apps: 256,
  /** An app's redirects. */
  appRedirects: 32,
  /** Characters in the query of a request to `/oauth/authorize`. */
  authorizationQueryLength: 8192,
  /** An authorisation code's life. */
  codeLifeMs: 2 * MINUTE,
  /** Unused codes under one consent. A further one ends the oldest. */
  codesPerConsent: 8,
  /** Families of refresh tokens under one consent, one for each sign-in. A further one ends the longest unused. */
  familiesPerConsent: 16,
  /** For how long a refresh token that has been used may be sent again. Later, that ends the consent. */
  refreshRetryMs: 20 * SECOND,
  refreshRetryDepth: 16, // The rotations of one family that a retry can catch up with.
  /** What a consent must have left for a new sign-in of its app to reuse it. */
  consentReuseMs: DAY,
  /** An app's metadata document, or its key set. */
  appDocumentBytes: 16 * KIB,
  /** The wait for one. */
  appDocumentFetchMs: 5 * SECOND,
  /** For how long one is kept. */
  appDocumentLifeMs: 10 * MINUTE,
  appDocumentPauseMs: 5 * SECOND, // The gap between fetches of one address.
  /** The life of an assertion that an app signs. */
  appAssertionLifeMs: HOUR,

  // ## OAuth and open calls
  /** An access token's life. */
  accessTokenLifeMs: 5 * MINUTE,
  /** The life of an app's access token. */
  appTokenLifeMs: HOUR,
  /** A client assertion's life. Past it: 401. */
  assertionLifeMs: 5 * MINUTE,
  /** An access token, so that it fits a header. Past it: `invalid_scope`. */
  accessTokenBytes: 7 * KIB,
  checkedAccessTokens: 20_000, // Tokens whose signatures a process need not check again.
  issuerRefetchMs: SECOND, // The gap between a guard's requests for the node's token keys.
  /** How often open calls' conditions are evaluated again, and how long a guard may take to learn that a right's time is up. */
  openCallReviewMs: SECOND,
  rereadsAtOnce: 32, // A guard's questions about one organisation's callers, to a node that takes no batches.
  rereadBatchesAtOnce: 2, // The same in batches, which must stay within `lookupsPerPeer`.
  /** The gap between a guard's reports. */
  activityReportMs: 5 * SECOND,
  activityBatch: 200, // Counts in one report.
  /** Counts that a guard holds meanwhile. Further ones are dropped. */
  unreportedActivity: 10_000,
  /** Capabilities kept for each agent and verdict, the latest first. */
  activityRows: 256,
  /** How long an idle agent's counts are kept. */
  activityLifeMs: 90 * DAY,

  // ## The record of calls
  /** Characters of a caller's text in one member of a record. The rest is cut off, and the record says `truncated`. */
  recordedTextLength: 1024,
  /** Resources in one record. */
  recordedResources: 32,
  /** Their characters, of which each has an equal part. */
  recordedResourcesLength: 8192,
  /** The recorded arguments of one call, as JSON. */
  recordedArgumentsBytes: 4 * KIB,
  /** An owner with more agents than this searches the calls of one at a time. */
  agentsPerCallSearch: 10_000,
  /** The same, in a search at partners. */
  agentsPerPartnerSearch: 1000,
  /** The past records that `calls --follow --since` starts with, and the latest whose IDs it remembers. */
  followedCalls: 50_000,
  provedRecords: 250, // Records in one page of evidence, or in one answer of a partner.
  /** Records that one search asks for, shared among its hosts. */
  provedRecordsPerSearch: 2000,
  recheckedRecords: 100, // Records that a host is asked for again at once.
  treesPerAnswer: 64, // Trees of calls in one page of evidence. Each restore begins one.
  gapsPerHost: 10_000, // Gaps of one host in a file of evidence.
  /** Questions about calls from one partner, for each replica. Past it: 429. */
  callQuestionsPerMinute: 1200,
  sealSweepMs: 10 * SECOND, // How often the node looks whether an hour's calls are due to be sealed in the log.
  chartBuckets: 200, // Bars in one chart of calls.
  reportItems: 2000, // Items in one report of a door.
  /** The gap between the reports of a door that has nothing to say. */
  reportHeartbeatMs: 10 * SECOND,
  /** How much later than that a report may be, before its door's silence shows as a gap. */
  reportOverdueMs: 2 * SECOND,
  /** A door that has been silent for this long has stopped, and its gap gets an end. */
  silentStreamMs: 10 * MINUTE,
  /** How far behind the node's clock a call's time may be. Past it, or over a minute ahead, the node's time is used. */
  lateCallMs: 30 * DAY,
  /** The default of `--keep-calls`. */
  keepCallsMs: 90 * DAY,
  /** The default of `--calls-size`. */
  callsSizeBytes: 10 * 1024 * 1024 * KIB,
  /** One caller's share of that size is one part in this many. */
  callerSharesOfCalls: 8,
  /** The same, for all of one partner's agents. */
  partnerSharesOfCalls: 4,
  /** The notes in which the names of one partner's people are remembered, for reading the record. */
  partnerNameNotes: 1024,
  /** The names in one of those. Past it, the longest unused is forgotten, and her records show only her ID. */
  partnerNamesPerNote: 64,
  /** Partners' people of whom a process knows that their names are stored already. */
  partnerNamesCached: 20_000,
  /** The gap between the `share.exceed` alerts for one share. */
  shareAlertMs: DAY,
  /** The percentage by which spooled records may pass that size. Past it: 503, and they stay in the spool. As far past a share, refusals are a gap. */
  spooledPercentOverSize: 25,
  /** The free space that the record leaves on a SQLite node's disk, for the log. Past it, a report gets 503. */
  diskReserveBytes: 64 * 1024 * KIB,
  /** Doors that report at once. Past it: 409. */
  openStreams: 4096,
  /** The same, for the doors that have one credential. */
  openStreamsPerReporter: 2048,
  /** The same, for those of one service. */
  openStreamsPerService: 1024,
  rememberedStreams: 250_000, // Streams of reports, those that have ended included.
  rememberedStreamsPerReporter: 62_500, // The same, for those that one credential began.
  closedStreamLifeMs: DAY, // How long a stream without a spool is remembered once it has closed.
  /** Gaps that are stored one by one. Further ones are merged into one a day for each cause. */
  storedGaps: 10_000,
  /** Gaps in a reply. Older ones are merged into one for each cause. */
  gapsPerReply: 100,
  namedRejections: 16, // The bad items of a report that its reply names.
  waitingReportItems: 32_768, // Items of reports that have yet to be answered. Past it: 503.
  reportsPerCommit: 256, // Reports that share a commit.
  columnsPerCallSearch: 2048, // The parts of the index of calls that one request reads. A page then ends early.
  cachedCallsBytes: 16 * 1024 * KIB, // A process's cache of blocks of records.
  callsLineBytes: 32 * 1024 * KIB, // A line of a backup's record of calls, which may hold a block of the largest records.
  callsSliceMs: 0.1, // What work on the record gets of each turn of the event loop. A revocation takes several turns.
  callsShareOfTurn: 0.15, // It gets this much of a turn that other work has made long.
  callsSweepMs: MINUTE, // How often silent streams are looked for.
  callsExpiryMs: 10 * MINUTE, // How often expired records are.
  reportDelayMs: 250, // How long a door gathers records for one report.
  reportOpenCallMs: SECOND, // How long the record of an open call waits for its outcome.
  reportAnswerMs: 5 * SECOND, // A door's wait for the node to take a report.
  reportRetryMs: SECOND, // The longest pause before it tries again.
  /** The records that the node has yet to take from one guard or `requireAgent`, in memory and in its spool. Past it: a gap, or 503 with a spool. */
  backlogBytes: 64 * 1024 * KIB,
  /** The same, for all the agents of one organisation. Past it: a gap, or 429 with a spool. */
  backlogBytesPerOrg: 32 * 1024 * KIB,
  /** The same, for one caller. */
  backlogBytesPerCaller: 8 * 1024 * KIB,
  /** One caller's refusals in a minute at one service that each get a record. The rest become one, with a `count`. */
  recordedRefusals: 100,
  talliedCallers: 10_000, // Callers whose refusals or lost records a door counts apart.
  /** The names in one rule's `record`. */
  recordedArguments: 16,
  /** The JSON reply or event in which a guard still sees that an MCP call failed. */
  guardFailureBytes: 8 * KIB,
  spoolFileBytes: 4 * 1024 * KIB, // Past it, a spool begins another file, so that the last can be removed.
  /** A call's wait for its record to be on disk. Past it: 503. */
  spoolWriteMs: 5 * SECOND,
  guardRoleMs: 5 * SECOND, // The wait of a command's guard to hear what role its own token has.

  // ## Approvals of calls
  /** A request's life. Until then the same call joins it, or gets its denial. */
  approvalLifeMs: 15 * MINUTE,
  /** How long a guard holds a call, unless `--approval-wait` says otherwise. Past it: 403, with a link. */
  approvalWaitMs: 45 * SECOND,
  approvalAnswerMs: 5 * SECOND, // A guard's wait for the node to answer about a held call.
  approvalKeptMs: HOUR, // How long after that its link still says what became of it.
  /** The arguments of a call that needs approval. Past it: 400. */
  approvalArgumentsBytes: 32 * KIB,
  approvalGrants: 32, // The grants whose approvers are asked about one call.
  /** One caller's open requests. Past it: 429. */
  waitingCallsPerCaller: 10,
  /** The same, for all the agents of one partner. */
  waitingCallsPerPartner: 100,
  /** The same, for all callers. */
  waitingCalls: 500,
  listedWaitingCalls: 25, // The requests in one page, each with all its arguments.
  /** The calls that one service of a guard holds for one caller, joined ones included. Past it: 429. */
  heldCallsPerCaller: 20,
  /** The same, for all the agents of one partner. */
  heldCallsPerPartner: 200,
  /** The same, for all callers. */
  heldCalls: 1000,
  waitingHolds: 2000, // The guards' requests that wait at one replica.
  approvalProgressMs: 5 * SECOND, // How often a held call is sent progress, if it asked for any.
  noticeAttempts: 6, // How often a webhook is sent `call.waiting` before it is given up.

  // ## Issuers
  /** Issuers. Past it: 409. */
  issuers: 32,
  /** One issuer's rules. */
  issuerRules: 128,
  /** The claims that one rule names. */
  ruleClaims: 16,
  /** One issuer's keys. */
  issuerKeys: 64,
  /** The headers of a request to the node, and so an issuer's JWT. Past it: 431. */
  issuerJwtLength: 32 * KIB,
  /** A discovery document or a key set. */
  issuerDocumentBytes: 256 * KIB,
  issuerRedirects: 3, // Redirects that are followed to such a document.
  /** An issuer's time to answer. */
  issuerFetchMs: 5 * SECOND,
  /** How long its keys are used before they are fetched again. */
  issuerRefreshMs: 5 * MINUTE,
  /** The least gap between fetches that unknown keys cause, and between attempts during an outage. */
  issuerCooldownMs: 10 * SECOND,
  /** How long the last keys serve while the issuer is down. Past it: 503. */
  issuerOutageMs: DAY,
  seenJwts: 10_000, // Checked JWTs that are remembered, by hash. One that is forgotten is checked again.

  // ## Signing in
  /** One request from the console or the command line to [an issuer](sign-in.md). */
  signInRequestMs: 20 * SECOND,
  /** The issuer's reply to it. */
  signInReplyBytes: 256 * KIB,
  /** One request that the node makes for them, where the client has a secret. */
  signInExchangeMs: 8 * SECOND,
  /** Such requests that wait for one issuer. Past it: 429. */
  signInExchanges: 64,
  /** How long before its expiry a person's token is renewed, or half its life if that is less. */
  signInRenewalMs: 30 * SECOND,
  /** How far back an issuer may have dated a new token's `iat`. More is taken for a wrong clock here. */
  signInBackdatingMs: 10 * MINUTE,
  /** How long `login` or `connect` waits for the browser. Past it: exit code 7. */
  loginWaitMs: 5 * MINUTE,
  /** A command's wait for another that is renewing the same session. */
  sessionLockMs: MINUTE,

  // ## Alerts
  /** Open event streams. Past it: 429. */
  eventStreams: 1024,
  /** The same, for one caller. */
  eventStreamsPerCaller: 64,
  /** The gap between keep-alive lines on a stream. */
  keepAliveMs: 15 * SECOND,
  /** Webhooks. Past it: 409. */
  webhooks: 32,
  /** A receiver's time to answer. */
  webhookMs: 10 * SECOND,
  /** The longest wait between retries. */
  webhookBackoffMs: 5 * MINUTE,
  /** The longest pause that a receiver's `Retry-After` gets. */
  webhookRetryAfterMs: HOUR,
  /** A file in the folder of secrets. */
  secretBytes: 16 * 1024,
  /** Logs in one batch for an OTLP collector. */
  exportBatchLogs: 500,
  /** A batch of the log's entries ends with the one that passes this. */
  exportBatchBytes: 512 * 1024,
  /** How often the export looks for something new. */
  exportPollMs: SECOND,
  /** The same, for gaps in the record of calls. */
  exportGapsMs: 10 * SECOND,
  /** The collector's time to answer, by default. */
  exportMs: 10 * SECOND,
  /** The same, at most. */
  exportLongestMs: 5 * MINUTE,
  /** The longest wait between its retries. */
  exportBackoffMs: MINUTE,
  /** The collector's reply. */
  exportReplyBytes: 64 * 1024,

  // ## Federation
  /** Peers. */
  peers: 1000,
  /** Peers that one hub may introduce. */
  introductionsPerHub: 250,
  /** Signing keys, and root rollovers, in a node's identity. */
  nodeKeys: 256,
  /** Log entries that one peer can cause in a minute. */
  peerEntriesPerMinute: 30,
  /** A peer's time to answer. */
  peerRequestMs: 5 * SECOND,
  /** A peer's time to answer a search. */
  peerSearchMs: 3 * SECOND,
  /** A peer's reply. */
  peerReplyBytes: 4096 * KIB,
  peerPayloadBytes: 2048 * KIB, // The agents in one answer to a peer.
  /**
   * Partners' replies to one search. Beyond it, the last partners by name are left for a later page, or in a
   * ranked search named as failures.
   */
  searchRepliesBytes: 8192 * KIB,
  /** The longest wait before retrying a trusted peer. */
  peerBackoffMs: 2 * SECOND,
  /** The longest wait before retrying a pairing. */
  pairingBackoffMs: 30 * SECOND,
  lookupsPerQuestion: 16, // The lookups that share one question to a partner. With several questions out, both nodes work at once.
  /** The IDs in one `POST /v1/lookups`. */
  lookupsPerRequest: 100,
  /** Lookups in flight to one peer. */
  lookupsPerPeer: 512,
  cachedAgentsBytes: 64 * 1024 * KIB, // The cache of partners' agents.
  /** The shortest `--lease`. */
  leaseMinMs: 100,
  /** The longest `--lease`. */
  leaseMaxMs: HOUR,
  /** How long a poll of the change feed is held. */
  feedHoldMs: 20 * SECOND,
  feedEntries: 2000, // Log entries covered by one step of the feed.
  /** A partner's signed acknowledgement that is kept for receipts. A longer one still counts, as this node's word. */
  acknowledgementBytes: 2 * KIB,
  /** A receipt's entry and its partners' signatures. Those past it are left out. */
  receiptBytes: 4096 * KIB,
  /** Changes that one receipt covers. Their entries must also fit in `receiptBytes`. */
  receiptChanges: 1000,
  /** Leases that one peer may hold. */
  followersPerPeer: 64,
  rememberedNonces: 200_000, // Peers' nonces kept to refuse replays.
  /** Revocations remembered for one peer. */
  tombstonesPerPeer: 1_000_000,
  /** Witnesses of one peer, and witness servers of one node. */
  witnesses: 8,
  /** Between two submissions to a witness server. */
  witnessSubmitMs: 10 * SECOND,
  /** A witness server's reply. */
  witnessReplyBytes: 64 * KIB,
  /** Between two comparisons of a peer's log with its witnesses' views. */
  viewCheckMs: 5 * SECOND,
  /** How long a witness's view counts as recent, and the least that `peer.unwitnessed` stands. */
  viewLifeMs: MINUTE,
  /** Proofs of revocations kept for one peer, to give back after a restore. Beyond it, the node logs a warning. */
  revocationProofsPerPeer: 100_000,
  revocationsPerPage: 100, // Proofs in one `revocations` answer.
  /** How long a starting node holds requests while it asks its partners whether its log has lost anything. */
  restoreCheckMs: SECOND,
  /** How much longer it holds them once it knows of a restore, while it learns revocations back. */
  restoreHoldMs: 20 * SECOND,
  /** Names in each list of a restore's report. The count is always whole. */
  restoreListed: 20,
  /** The life of a statement of trust. */
  statementLifeMs: 30 * DAY,
  statementRenewMs: 10 * DAY, // The life that a renewed statement must add to be recorded.

  // ## Applying files
  /** An `apply` keeps its turn for this long after its last sign of life. So the next waits this long for one that was cut off. */
  applyTurnMs: 30 * SECOND,
  /** The wait for another `apply` to end, unless `--wait` says otherwise. */
  applyWaitMs: 5 * MINUTE,
  /** The grants, peers and the like that sets have ever listed. */
  setMembers: 100_000,
  setupProblems: 50, // The problems of the files that one refusal lists.
  applyCallsAtOnce: 16, // The grants or agents that `apply` reads or changes at once.

  // ## The store and its replicas
  cachedRecordsBytes: 32 * 1024 * KIB, // A process's cache of records.
  cachedRepliesBytes: 32 * 1024 * KIB, // Its cache of replies to local lookups, from which filtered pages are made too.
  cachedTreeHashes: 16_384, // The Merkle hashes that it keeps for proofs.
  readBytes: 1024 * KIB, // One read of the store ends with the row that reaches this size.
  entriesAhead: 64, // The entries that a replay of the log reads ahead, so that other cores check their signatures.
  bytesAhead: 4096 * KIB, // The same, in bytes.
  scratchCacheBytes: 48 * 1024 * KIB, // How much of the temporary file of `audit verify` is held in memory.
  /**
   * The working state of `audit verify`, `restore` and `migrate`, when they can write neither to a temporary
   * folder nor to `--data`.
   */
  scratchMemoryBytes: 256 * 1024 * KIB,
  /** A [secret in a file](cli.md#variables). */
  secretFileBytes: 64 * KIB,
  /** One MongoDB operation. */
  storeMs: 5 * SECOND,
  /** The time spent retrying one MongoDB commit. */
  commitMs: 20 * SECOND,
  replicaRenewalMs: SECOND, // The longest gap between a replica's signs of life.
  /** A write's wait for the other replicas to apply it. */
  replicaWaitMs: 2 * SECOND,
  /** A lookup's wait for `last_seen` from MongoDB. After it, the last value read is given. */
  lastSeenWaitMs: 250,
  rememberedLastSeen: 100_000, // The values of `last_seen` that a process keeps in memory.
} as const;
