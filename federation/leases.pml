/*
 * Leases and confirmation, as a model for spin. PROTOCOL.md says what it leaves out, and
 * test/model/leases.test.ts checks it. To see a broken variant fail:
 *
 *   spin -DFAULT=NO_MARGIN -run -bfs -E leases.pml && spin -DFAULT=NO_MARGIN -t leases.pml
 *
 * There is one agent. The log of its home has size 0 while it is active, and 1 once it is revoked.
 * Every step is optional, so any process may stall or die at any point. An answer may take any time,
 * and is lost if its asker asks again. A timer holds the ticks that are left on its owner's clock.
 *
 * To keep the search small, whatever can no longer matter is set to 0, and the lease of an answer from
 * size 1 is not timed: its holder keeps it for ever, and nobody waits for it. That allows more, never less.
 */

/* The configuration. */
#ifndef PARTNERS
#define PARTNERS 1  /* Processes that follow the home: two partners, two replicas of one, or one and its successor. */
#endif
#ifndef SECOND
#define SECOND NOBODY  /* The home's second process: NOBODY, a REPLICA, or a PREDECESSOR on SQLite. */
#endif
#ifndef GUARD
#define GUARD NOBODY  /* Whose guard there is: NOBODY, AT_HOME or AT_PARTNER. */
#endif
#ifndef LOOKUPS
#define LOOKUPS 1  /* With 0, partners learn of the agent from the feed alone. */
#endif
#ifndef LEASE
#define LEASE 2  /* In ticks. */
#endif
#ifndef DRIFT
#define DRIFT 1  /* The ticks by which two clocks may differ over a lease: 0 or 1. */
#endif
#ifndef FAULT
#define FAULT NONE  /* The protection that is taken out. */
#endif

mtype = { NOBODY, REPLICA, PREDECESSOR, AT_HOME, AT_PARTNER };
mtype = { NONE, NO_MARGIN, NOTE_UNREAD, REPLICA_UNAWAITED, LEASE_UNCAPPED, KNOWN_IGNORED, FEED_UNDONE,
          GUARD_UNAWAITED, NO_RELAY_MARGIN, NO_FEED_UNAWAITED, PROMISE_FORGOTTEN };
mtype = { IDLE, AWAITING_REPLICA, AWAITING_HOLDERS, ACKNOWLEDGED, LEASE_EXPIRED };

#define MARGIN (FAULT == NO_MARGIN -> 0 : DRIFT)  /* What is added to a lease by whoever waits for its end. */
#define G PARTNERS  /* The guard's place among the home's followers. */
#define min(a, b) ((a) < (b) -> (a) : (b))
#define max(a, b) ((a) > (b) -> (a) : (b))
#define each(f) for (f : 0 .. G)

typedef Answer { bool pending; bit size; byte lease };  /* Its lease runs from when the question was sent. */
typedef Note { bit applied; bool lists[G + 1] };        /* replicas/presence.ts */

bit size;                   /* The log in the store. */
byte grace = LEASE + DRIFT;    /* True time, from the revocation until a lease has passed on the slowest clock. */
bool acknowledged[G + 1];   /* Whether a follower has acknowledged size 1, to any process of the home. */
Note note;                  /* The second process's, in the store. */
bool noteIsNew;

/* The process that revokes and confirms. */
typedef First { bool started = (SECOND != PREDECESSOR); byte holder[G + 1]; Note seen; byte seenLease;
                mtype stage = IDLE; byte since; byte ends[G + 1]; bool hadHolders };
typedef Second { bit size; byte lease; byte holder[G + 1] };
typedef Partner { bit known; bool following; bit cursor; byte feedLease; bool isActive; byte factLease;
                  Answer poll; Answer lookup; bool overtaken; byte relay; byte relayWithoutFeed };
typedef Guard { bool following; bit cursor; byte feedLease; bool isActive; bit promised;
                Answer poll; bool afresh; Answer facts; byte callLease; bool hasCursor = true };
First first;
Second second;
Partner partner[PARTNERS + 1];  /* The last is spare: spin has no empty arrays. */
Guard guard;
bool relayAcknowledged;     /* Whether the guard has acknowledged size 1, to any process of the partner. */

byte i = G + 1;             /* Scratch. */

#define clear(answer) answer.pending = false; answer.size = 0; answer.lease = 0
#define send(answer, at, ticks) answer.pending = true; answer.size = at; answer.lease = (at == 0 -> ticks : 0)

/* ---- The home: serve/leases.ts, serve/confirmations.ts and replicas/replica.ts ---- */

#define secondServes (SECOND == REPLICA && second.lease > 0 || SECOND == PREDECESSOR && !first.started)
#define secondGives (SECOND == REPLICA && FAULT != LEASE_UNCAPPED -> second.lease : LEASE)

#define firstAnswers(f, answer) first.holder[f] = (size == 0 -> LEASE + MARGIN : first.holder[f]); send(answer, size, LEASE)

/* It answers only a follower that is in its note, and never from behind what that one has seen. */
#define secondAnswers(f, answer, hasSeen) \
  second.size = (SECOND == PREDECESSOR || hasSeen && FAULT != KNOWN_IGNORED -> size : second.size); \
  second.holder[f] = max(second.holder[f], (second.size == 0 -> secondGives + MARGIN : 0)); \
  if \
  :: note.lists[f] || second.size == 1 -> send(answer, second.size, secondGives) \
  :: else -> clear(answer) \
  fi

inline writeNote() {
  note.applied = second.size;
  each(i) { note.lists[i] = second.holder[i] > 0 }
  noteIsNew = first.stage == IDLE || first.stage == AWAITING_REPLICA
}

inline readNote() {
  if
  :: noteIsNew && FAULT != NOTE_UNREAD ->
     first.seen.applied = note.applied;
     each(i) { first.seen.lists[i] = note.lists[i] }
     first.seenLease = LEASE + MARGIN;
     noteIsNew = false
  :: else
  fi
}

#define isSettled(f) (f > G || first.ends[min(f, G)] == 0 || acknowledged[min(f, G)])

active proctype firstProcess() {
  do
  :: d_step { !first.started ->
       printf("the home restarts\n");
       first.started = true; readNote();
       each(i) { second.holder[i] = 0; note.lists[i] = false }
       second.size = 0; note.applied = 0 }
  :: d_step { size == 0 -> printf("the agent is revoked\n"); size = 1 }
  :: d_step { SECOND == REPLICA && noteIsNew -> printf("the home reads its replica's note\n"); readNote() }
  :: d_step { first.started && size == 1 && first.stage == IDLE ->
       printf("the home begins to confirm\n");
       readNote();
       first.since = (SECOND == REPLICA && FAULT != REPLICA_UNAWAITED -> LEASE + MARGIN : 0);
       first.stage = AWAITING_REPLICA }
  :: d_step { first.stage == AWAITING_REPLICA && (first.seen.applied || first.seenLease == 0 || first.since == 0) ->
       printf("the home lists the leases that are out\n");
       each(i) {
         first.ends[i] = max(first.holder[i], (first.seen.lists[i] -> first.seenLease : 0));
         first.hadHolders = first.hadHolders || first.ends[i] > 0;
         first.holder[i] = 0; first.seen.lists[i] = false
       }
       first.since = 0; first.seenLease = 0; first.seen.applied = 0; noteIsNew = false;
       first.stage = AWAITING_HOLDERS }
  :: d_step { first.stage == AWAITING_HOLDERS && isSettled(0) && isSettled(1) && isSettled(2) ->
       printf("the home confirms\n");
       first.stage = LEASE_EXPIRED;
       each(i) { first.stage = (first.ends[i] > 0 -> ACKNOWLEDGED : first.stage); first.ends[i] = 0 }
       skip }
  od
}

/* A replica's lease runs from before it writes its note, so a slow round would only shorten it. */
active proctype secondProcess() {
  do
  :: d_step { SECOND == PREDECESSOR && !first.started -> printf("the home writes its note\n"); writeNote() }
  :: d_step { SECOND == REPLICA && second.size < size -> printf("the replica catches up\n"); second.size = size }
  :: d_step { SECOND == REPLICA ->
       printf("the replica writes its note, catches up and has a lease\n");
       writeNote(); second.size = size; second.lease = LEASE }
  od
}

/* ---- A partner: resolve/cache.ts, resolve/follower.ts and resolve/source.ts ---- */

#define me partner[p]
#define leaseOf(p) max(partner[p].factLease, partner[p].feedLease)
#define partnerAdmits(p) (partner[p].isActive && (leaseOf(p) > 0 || partner[p].cursor == 1))
#define guardIsBehind ((me.relay > 0 && !relayAcknowledged || me.relayWithoutFeed > 0) && FAULT != GUARD_UNAWAITED)

inline acknowledge() { acknowledged[p] = acknowledged[p] || me.cursor == 1 && !guardIsBehind }

proctype partnerProcess(byte p) {
  do
  :: d_step { first.started -> printf("partner %d polls\n", p); acknowledge(); firstAnswers(p, me.poll) }
  :: d_step { secondServes -> printf("partner %d polls the second process\n", p); acknowledge(); secondAnswers(p, me.poll, me.known) }
  :: d_step { me.poll.pending ->
       printf("partner %d applies the feed at size %d\n", p, me.poll.size);
       me.known = max(me.known, me.poll.size);
       me.following = true; me.cursor = me.poll.size; me.feedLease = me.poll.lease;
       if
       :: me.cursor == 1 -> me.isActive = false; me.factLease = 0; me.overtaken = me.lookup.pending
       :: else -> me.isActive = me.isActive || !LOOKUPS
       fi;
       clear(me.poll) }
  :: d_step { LOOKUPS && first.started -> printf("partner %d looks up\n", p); me.overtaken = false; firstAnswers(p, me.lookup) }
  :: d_step { LOOKUPS && secondServes ->
       printf("partner %d looks up at the second process\n", p);
       me.overtaken = false; secondAnswers(p, me.lookup, me.known) }
  :: d_step { me.lookup.pending ->
       printf("partner %d gets a lookup's answer from size %d\n", p, me.lookup.size);
       me.known = max(me.known, me.lookup.size);
       me.isActive = me.lookup.size == 0 && (!me.overtaken || FAULT == FEED_UNDONE);
       me.factLease = (me.isActive -> me.lookup.lease : 0);
       me.overtaken = false; clear(me.lookup) }
  :: atomic { me.relay == 0 && me.relayWithoutFeed == 0 ->
       printf("partner %d stops, and releases its lease\n", p);
       d_step { me.known = 0; me.following = false; me.cursor = 0; me.feedLease = 0; me.isActive = false; me.factLease = 0;
                me.overtaken = false; clear(me.poll); clear(me.lookup); acknowledged[p] = true }
       break }
  od
}

/* ---- A guard: enforce/gateway-cache.ts, and access/gateway-feed.ts on its node ---- */

#define cursorSent (guard.cursor == 1 && !guard.afresh)
#define isOvertaken (guard.following && guard.cursor == 1 || guard.promised)
#define guardAdmits (guard.isActive && (guard.feedLease > 0 || guard.cursor == 1) || guard.callLease > 0 && !(guard.hasCursor && isOvertaken))

/* A poll that follows a lost one starts afresh, with no cursor. */
inline beginPoll(isAcknowledged) {
  guard.afresh = guard.afresh || guard.poll.pending;
  isAcknowledged = isAcknowledged || cursorSent;
  guard.promised = guard.promised || cursorSent && FAULT != PROMISE_FORGOTTEN
}

#define noteRelay(timer, ticks) timer = max(timer, ticks + (FAULT == NO_RELAY_MARGIN -> 0 : MARGIN))

/* Under a new name, it holds nothing and has acknowledged nothing. The model also lets nobody wait for the old name. */
inline takeNewName() {
  guard.following = false; guard.cursor = 0; guard.feedLease = 0; guard.isActive = false; guard.promised = 0;
  guard.afresh = false; guard.callLease = 0; guard.hasCursor = true; clear(guard.poll); clear(guard.facts);
  first.holder[G] = 0; first.ends[G] = 0; first.seen.lists[G] = false; second.holder[G] = 0; note.lists[G] = false;
  each(i) { partner[i].relay = 0 }
  acknowledged[G] = false; relayAcknowledged = false
}

/* One for each process of the partner, since a guard's request may reach any. */
proctype partnerServesGuard(byte p) {
  do
  :: d_step { partnerAdmits(p) ->
       printf("the guard asks partner %d\n", p);
       if
       :: me.following || FAULT == NO_FEED_UNAWAITED -> noteRelay(me.relay, leaseOf(p))
       :: else -> noteRelay(me.relayWithoutFeed, leaseOf(p))
       fi;
       guard.callLease = 0; guard.hasCursor = me.following; send(guard.facts, 0, leaseOf(p)) }
  :: d_step { me.following && !guard.following ->
       printf("the guard learns of another agent from partner %d\n", p);
       guard.following = true; guard.cursor = me.cursor }
  :: d_step { guard.following && (me.feedLease > 0 || me.cursor == 1) ->
       printf("the guard polls partner %d\n", p);
       beginPoll(relayAcknowledged);
       if :: me.cursor == 0 -> noteRelay(me.relay, me.feedLease) :: else fi;
       send(guard.poll, max(me.cursor, cursorSent), me.feedLease) }
  :: d_step { guard.following && me.feedLease == 0 ->
       printf("the guard polls partner %d, whose feed is not live, and forgets the home\n", p);
       guard.following = false; guard.cursor = 0; guard.feedLease = 0; guard.isActive = false;
       guard.afresh = false; clear(guard.poll) }
  od
}

proctype guardProcess() {
  do
  :: d_step { GUARD == AT_HOME && first.started -> printf("the guard asks\n"); guard.callLease = 0; firstAnswers(G, guard.facts) }
  :: d_step { GUARD == AT_HOME && secondServes ->
       printf("the guard asks the second process\n");
       guard.callLease = 0; secondAnswers(G, guard.facts, false) }
  :: d_step { GUARD == AT_HOME && guard.following && first.started ->
       printf("the guard polls\n");
       beginPoll(acknowledged[G]); firstAnswers(G, guard.poll) }
  :: d_step { GUARD == AT_HOME && guard.following && secondServes ->
       printf("the guard polls the second process\n");
       beginPoll(acknowledged[G]); secondAnswers(G, guard.poll, cursorSent) }
  :: d_step { guard.facts.pending ->
       printf("the guard gets facts from size %d\n", guard.facts.size);
       guard.isActive = guard.facts.size == 0 && guard.hasCursor && !isOvertaken;
       guard.callLease = (guard.facts.size == 0 -> guard.facts.lease : 0);
       guard.cursor = (guard.following -> guard.cursor : guard.facts.size);
       guard.following = guard.following || guard.hasCursor; clear(guard.facts) }
  :: d_step { guard.poll.pending ->
       printf("the guard applies the feed at size %d\n", guard.poll.size);
       if
       :: guard.poll.size < guard.promised -> printf("that is behind its promise, so it takes a new name\n");
          takeNewName(); guard.following = true
       :: else ->
          guard.isActive = guard.isActive && !guard.afresh && guard.poll.size == guard.cursor;
          guard.cursor = guard.poll.size; guard.feedLease = guard.poll.lease; guard.afresh = false; clear(guard.poll)
       fi }
  :: d_step { printf("the guard restarts\n"); takeNewName() }
  od
}

/* ---- Time. Once in a run, any of the clocks miss a tick that the others count. ---- */

#define down(timer) timer = (timer > 0 -> timer - 1 : 0)
#define runs(slow, clock) (slow & (1 << (clock))) == 0

inline tick(slow) {
  down(first.seenLease); down(first.since);
  each(i) { down(first.holder[i]); down(first.ends[i]) }
  if
  :: runs(slow, 0) -> down(second.lease); each(i) { down(second.holder[i]) }
  :: else
  fi;
  if
  :: runs(slow, 1) -> down(guard.feedLease); down(guard.callLease); down(guard.poll.lease); down(guard.facts.lease)
  :: else
  fi;
  each(i) {
    if
    :: runs(slow, 2 + i) ->
       down(partner[i].feedLease); down(partner[i].factLease); down(partner[i].relay); down(partner[i].relayWithoutFeed);
       down(partner[i].poll.lease); down(partner[i].lookup.lease)
    :: else
    fi
  }
  grace = (size == 1 && grace > 0 -> grace - 1 : grace)
}

active proctype time() {
  bool hasDrifted;
  byte clocks;
  do
  :: d_step { printf("a tick passes\n"); tick(0) }
  :: atomic { DRIFT && !hasDrifted ->
       select(clocks : 1 .. 15);
       d_step { printf("a tick passes, and slow clocks miss it\n"); tick(clocks); clocks = 0; hasDrifted = true } }
  od
}

/* ---- What must hold, and what must be possible ---- */

#define isConfirmed (first.stage == ACKNOWLEDGED || first.stage == LEASE_EXPIRED)
#define replicaAdmits (SECOND == REPLICA && second.lease > 0 && second.size == 0)
#define anyPartnerAdmits (partnerAdmits(0) || PARTNERS > 1 && partnerAdmits(min(1, G)))
#define never_(state, what) :: atomic { state -> printf(what); assert(false) }
#define sometimes(state, what) :: atomic { state -> printf(what) }

active proctype judge() {
  do
  never_(replicaAdmits && isConfirmed, "broken: a replica admits after the confirmation\n")
  never_(anyPartnerAdmits && isConfirmed, "broken: a partner admits after the confirmation\n")
  never_(guardAdmits && isConfirmed, "broken: a guard admits after the confirmation\n")
  never_(replicaAdmits && grace == 0, "broken: a replica admits past a lease\n")
  never_(anyPartnerAdmits && grace == 0, "broken: a partner admits past a lease\n")
  never_(guardAdmits && grace == 0, "broken: a guard admits past a lease\n")
  sometimes(replicaAdmits && size == 1, "reached: a replica admits within its lease\n")
  sometimes(anyPartnerAdmits && size == 1, "reached: a partner admits within its lease\n")
  sometimes(guardAdmits && size == 1, "reached: a guard admits within its lease\n")
  sometimes(first.stage == ACKNOWLEDGED, "reached: confirmed by acknowledgement\n")
  sometimes(first.stage == LEASE_EXPIRED && first.hadHolders, "reached: confirmed by a lease that ran out\n")
  od
}

init {
  byte p;
  atomic {
    for (p : 0 .. PARTNERS - 1) {
      run partnerProcess(p);
      if :: GUARD == AT_PARTNER -> run partnerServesGuard(p) :: else fi
    }
    if :: GUARD != NOBODY -> run guardProcess() :: else fi
  }
}
