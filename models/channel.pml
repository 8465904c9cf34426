/* One node's channels from two honest peers and a liar (n=4, f=1), as in protocol/replica/.
 *
 * The model follows one instance. Each entry of an honest peer's log is in that instance, or is noise: an id
 * of its own, that nobody else speaks of. A pending buffer holds one id, and a page one entry. An id is
 * known by the position at which it was found. Until things are `calm`, links break, waits end too soon and
 * the node restarts. The liar never stops.
 */

mtype:fault = {
    NONE,
    DROP_IS_NOT_RECORDED,
    ONLY_THE_LATEST_DROP_IS_KEPT,       /* in place of the earliest */
    PUSHES_SKIP_THE_UNREAD,             /* the cursor follows pushes before it has caught up */
    PAGES_DO_NOT_PROBE,
    OPENING_IGNORES_DROPS,
    OPENING_TRUSTS_THE_BUFFER,          /* it does not ask for the messages that did not fit */
    OPENS_ON_F_PEERS,
    ASK_IS_LOST_WITH_THE_LINK,
    EVICTION_FORGETS_ASKS,
    EVICTED_IGNORES_NEWS,
    LOADING_ASKS_ONE_PEER,
    SAVED_DROPS_OMIT_THE_BUFFER,
    RESTART_ASKS_NOBODY,
    FIRST_READING_CHANGES_NOTHING,      /* these three each leave out a cause of a pass */
    NEW_LINK_CHANGES_NOTHING,
    LATE_ANSWER_CHANGES_NOTHING
}

#define NOWHERE 7
#define LIAR 2
#define BIT(i) (1 << (i))
#define MIN(a, b) ((a) < (b) -> (a) : (b))

typedef Peer {
    unsigned length : 2;                /* Its log, */
    unsigned said : 3;                  /* and which entries are in the instance. */
    bool linked;

    unsigned cursor : 2;                /* peer/progress.py */
    unsigned greeted : 2;
    unsigned dropped : 3 = NOWHERE;
    unsigned pass : 3 = NOWHERE;
    unsigned pass_end : 2;

    unsigned recent : 3 = NOWHERE;      /* instances/pending.py */
    unsigned page : 3 = NOWHERE;
    unsigned kept : 3;                  /* The instance's entries in the buffer. None, if some did not fit. */

    bool pass_wanted;
    bool missed;                        /* It has yet to answer a probe whose page has gone. */
    bool fetched, rereads;              /* A page has come, and what for. */
    bool asked, probed;                 /* peer/asks.py */
    bool awaited;                       /* The evicted instance's record. */
    unsigned got : 3                    /* What the machine has, or had when it was evicted. */
}

Peer peer[2];
mtype:life = { UNOPENED, OPEN, EVICTED, LOADED }
mtype:life life = UNOPENED;
byte speakers;                          /* Those known to have spoken, while some buffer holds the id. */
bool liar_holds, calm;
byte troubles = TROUBLES;
hidden byte q, at;

#define P peer[p]
#define OTHER peer[1 - p]
#define OURS(p, position) (peer[p].said & BIT(position))
#define HOLDS(p)          (OURS(p, peer[p].recent) || OURS(p, peer[p].page))
#define PENDING           (HOLDS(0) || HOLDS(1) || liar_holds)
#define IN_MEMORY         (life == OPEN || life == LOADED)
#define HAS_DROPS(p)      (peer[p].dropped != NOWHERE || peer[p].pass != NOWHERE)
#define CAUGHT_UP         (P.cursor >= P.greeted)
#define SAME_ID(a, b)     (a == b || OURS(p, a) && OURS(p, b))

inline forget_buffer_and_pass(p) {
    peer[p].recent = NOWHERE; peer[p].page = NOWHERE; peer[p].kept = 0;
    peer[p].pass = NOWHERE; peer[p].pass_end = 0; peer[p].rereads = false; peer[p].probed = false;
    peer[p].pass_wanted = false; peer[p].missed = false
}

/* Pages.sweep. Without the liar, f+1 peers hold or have dropped ids only if both honest ones do. */
#define HOLDER(p) (HAS_DROPS(p) || peer[p].recent != NOWHERE || peer[p].page != NOWHERE)
inline changed() {
    for (q : 0 .. 1) { peer[q].pass_wanted = peer[q].pass_wanted || HOLDER(0) && HOLDER(1) && HAS_DROPS(q) }
}

/* Admission.open. From here on the buffers and the passes skip the instance, so the model forgets them. */
inline open() {
    life = OPEN;
    for (q : 0 .. 1) {
        peer[q].got = peer[q].kept;
        peer[q].asked = HAS_DROPS(q) && FAULT != OPENING_IGNORES_DROPS ||
                        speakers & BIT(q) && !peer[q].kept && FAULT != OPENING_TRUSTS_THE_BUFFER;
        peer[q].fetched = peer[q].fetched && !peer[q].rereads;
        peer[q].dropped = NOWHERE;
        forget_buffer_and_pass(q)
    }
    speakers = 0;
    liar_holds = false
}

inline note_speaker(who) {
    speakers = speakers | BIT(who);
    if
    :: speakers != BIT(who) || FAULT == OPENS_ON_F_PEERS ->
       assert(peer[0].said || peer[1].said);    /* Liars alone open nothing. */
       open()
    :: else
    fi
}

/* Table.load: the machine is rebuilt from this node's own messages alone. */
inline load(by) {
    for (q : 0 .. 1) {
        peer[q].got = 0;
        peer[q].awaited = true;
        peer[q].asked = q == by || FAULT != LOADING_ASKS_ONE_PEER
    }
    life = LOADED
}

/* Admission.trim: the buffer's older id has made way. */
inline drop(position, first_read) {
    if
    :: FAULT == DROP_IS_NOT_RECORDED
    :: FAULT == ONLY_THE_LATEST_DROP_IS_KEPT -> P.dropped = position
    :: else -> P.dropped = MIN(P.dropped, position)
    fi;
    P.pass_wanted = P.pass_wanted || first_read;
    P.kept = (HOLDS(p) -> P.kept : 0);
    speakers = (PENDING -> speakers : 0)
}

/* Admission.hear and hear_again: the entry at `at`, pushed or in a page. */
inline hear(in_page, again) {
    if
    :: IN_MEMORY -> P.got = P.got | OURS(p, at)
    :: life == EVICTED -> P.awaited = P.awaited || OURS(p, at) && FAULT != EVICTED_IGNORES_NEWS
    :: life == UNOPENED ->
       P.kept = (!OURS(p, at) -> P.kept : (again || HOLDS(p) && !P.kept -> 0 : P.kept | BIT(at)));
       byte older = NOWHERE;
       if
       :: SAME_ID(at, P.recent) && in_page -> P.page = MIN(at, P.recent); P.recent = NOWHERE
       :: SAME_ID(at, P.recent) && !in_page -> P.recent = MIN(at, P.recent)
       :: !SAME_ID(at, P.recent) && (in_page || SAME_ID(at, P.page)) -> P.page = MIN(at, P.page)
       :: else -> older = P.recent; P.recent = at
       fi;
       if :: OURS(p, at) -> note_speaker(p) :: else fi;
       if :: older != NOWHERE && life == UNOPENED -> drop(older, true) :: else fi;
       if :: !again && life == UNOPENED && FAULT != FIRST_READING_CHANGES_NOTHING -> changed() :: else fi;
       older = NOWHERE
    fi
}

inline say(ours) {
    at = P.length;
    P.said = P.said | ours << at;
    P.length++;
    if
    :: P.linked -> hear(false, false); P.cursor = (CAUGHT_UP || FAULT == PUSHES_SKIP_THE_UNREAD -> P.length : P.cursor)
    :: else
    fi
}

inline unlink(p) {
    peer[p].linked = false;
    peer[p].greeted = 0;
    peer[p].probed = false;
    peer[p].missed = false;
    peer[p].asked = peer[p].asked && FAULT != ASK_IS_LOST_WITH_THE_LINK
}

/* An honest peer and its link. A frame that is lost with a link is one that was said just after. */
active [2] proctype speaker() {
    bit p = _pid % 2;
end:
    do
    :: d_step { !calm && P.length < (p -> SHORT_LOG : LONG_LOG) -> say(1) }
    :: d_step { !calm && P.length < (p -> SHORT_LOG : LONG_LOG) -> say(0) }
    :: d_step {
           !P.linked -> P.linked = true; P.greeted = (P.cursor < P.length -> P.length : 0);
           if :: FAULT != NEW_LINK_CHANGES_NOTHING -> changed() :: else fi
       }
    :: d_step { !calm && P.linked && troubles -> troubles--; unlink(p) }
    :: d_step { !calm && P.kept -> P.kept = 0 }         /* The buffer is out of bytes. */
    /* Admission.hear_answer */
    :: d_step { P.linked && P.asked -> P.asked = false; P.got = P.said }
    :: d_step { P.linked && P.probed -> P.probed = false; if :: P.said && PENDING -> note_speaker(p) :: else fi }
    :: d_step { P.linked && P.missed -> P.missed = false; if :: FAULT != LATE_ANSWER_CHANGES_NOTHING -> changed() :: else fi }
    od
}

/* The node reads a peer's log, a page at a time: Progress.request, Pages.came and Pages._end. */
active [2] proctype reader() {
    bit p = _pid % 2;
end:
    do
    :: d_step {
           P.linked && !P.fetched && (!CAUGHT_UP || P.pass != NOWHERE || HAS_DROPS(p) && P.pass_wanted) ->
           if
           :: CAUGHT_UP && P.pass == NOWHERE ->
              P.pass = P.dropped; P.pass_end = P.cursor; P.dropped = NOWHERE; P.pass_wanted = false
           :: else
           fi;
           P.fetched = true;
           P.rereads = CAUGHT_UP;
           at = (P.rereads -> P.pass : P.cursor);
           hear(true, P.rereads);
           OTHER.probed = OURS(p, P.page) && OTHER.linked && HAS_DROPS(1 - p) && FAULT != PAGES_DO_NOT_PROBE
       }
    :: d_step {
           P.fetched && (!OTHER.probed || !calm || !P.rereads) ->
           OTHER.missed = OTHER.missed || OTHER.probed && P.rereads;
           OTHER.probed = false;
           at = P.page;
           P.page = NOWHERE;
           if
           :: at != NOWHERE && P.recent == NOWHERE -> P.recent = at
           :: at != NOWHERE && P.recent != NOWHERE -> drop(at, !P.rereads)
           :: else
           fi;
           if
           :: P.rereads && P.pass + 1 < P.pass_end -> P.pass++
           :: P.rereads && P.pass + 1 >= P.pass_end -> P.pass = NOWHERE; P.pass_end = 0
           :: !P.rereads && P.linked && P.cursor + 1 >= P.greeted -> P.cursor = P.length; P.greeted = 0
           :: else -> P.cursor++
           fi;
           P.fetched = false;
           P.rereads = false
       }
    od
}

/* Eviction.search */
active proctype loader() {
end:
    do
    :: d_step { life == EVICTED && peer[0].awaited && peer[0].linked -> load(0) }
    :: d_step { life == EVICTED && peer[1].awaited && peer[1].linked -> load(1) }
    od
}

/* Progress.position. To lose what was not yet saved is to have crashed a little earlier. */
inline restart() {
    life = (life == LOADED -> EVICTED : life);
    speakers = 0;
    for (q : 0 .. 1) {
        unlink(q);
        at = (FAULT == SAVED_DROPS_OMIT_THE_BUFFER -> NOWHERE : MIN(peer[q].recent, peer[q].page));
        peer[q].dropped = MIN(at, MIN(peer[q].dropped, peer[q].pass));
        peer[q].fetched = false;
        forget_buffer_and_pass(q);
        peer[q].pass_wanted = HAS_DROPS(q);
        peer[q].got = (life == OPEN -> 0 : peer[q].got);
        peer[q].asked = life == OPEN && FAULT != RESTART_ASKS_NOBODY
    }
    liar_holds = false
}

/* What may happen, and need not. */
active proctype chance() {
    do
    :: d_step { life == UNOPENED -> liar_holds = true; note_speaker(LIAR) }
    :: d_step { liar_holds -> liar_holds = false; speakers = (PENDING -> speakers : 0) }
    :: d_step { life == EVICTED -> load(LIAR) }
    :: d_step { life == UNOPENED && !calm -> open() }   /* A proposal. */
    :: d_step { life == LOADED -> life = OPEN; peer[0].awaited = false; peer[1].awaited = false }  /* An outcome. */
    :: d_step {                                         /* Eviction._evict */
           IN_MEMORY && (!calm || !peer[0].asked && !peer[1].asked) ->
           for (q : 0 .. 1) { peer[q].awaited = peer[q].asked && FAULT != EVICTION_FORGETS_ASKS; peer[q].asked = false }
           life = EVICTED
       }
    :: d_step { !calm && troubles -> troubles--; restart() }
    :: d_step { !calm -> calm = true; troubles = 0 }
    :: d_step { calm -> skip }
    od
}

/* Delivery: if f+1 honest peers have spoken, or the node has opened the instance, it gets all that they said. */
#define OWED      (peer[0].said && peer[1].said || life != UNOPENED)
#define DELIVERED (life != UNOPENED && peer[0].got == peer[0].said && peer[1].got == peer[1].said)

ltl delivery { [] (calm && OWED -> <> DELIVERED) }
