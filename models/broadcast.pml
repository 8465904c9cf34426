/* Reliable broadcast of one origin's value, as in protocol/algorithms/broadcast.py and rounds.py.
 *
 * An honest node says everything to all, so the network is only a count of who has said what. A step may be
 * put off for any time, which covers every delay and order. The liars are no process: until they fall silent,
 * any node may count their votes for any value. Every step happens once, so each run comes to rest.
 */

mtype:fault = {
    NONE,
    READY_ON_2F_PLUS_1_ECHOES,  /* in place of more than (n+f)/2 */
    DELIVERS_ON_N_MINUS_F_ECHOES,
    DELIVERS_ON_F_PLUS_1_READIES,
    IGNORES_OTHERS_READIES,     /* f+1 READYs do not earn this node's own */
    WITHHOLDS_READY_FOR_GOOD    /* after delivering on ECHOs, even once it has seen a READY */
}

#define F 1
#define HONEST (N - F)

bool honest_origin;             /* It offers 1. A liar offers 1 or 2 to each node, or nothing. */
byte liars = F;
byte echoes[3], readies[3], deliveries[3];      /* By value, how many honest nodes. */

#define ECHOES(v)  (echoes[v] + liars)
#define READIES(v) (readies[v] + liars)
#define OFFERED(v) (honest_origin -> v == 1 : liars > 0)

#define EARNS_READY(v) ( \
    ECHOES(v) >= (FAULT == READY_ON_2F_PLUS_1_ECHOES -> 2 * F + 1 : (N + F) / 2 + 1) || \
    READIES(v) >= F + 1 && FAULT != IGNORES_OTHERS_READIES)
#define DELIVERS(v) ( \
    ECHOES(v) >= (FAULT == DELIVERS_ON_N_MINUS_F_ECHOES -> N - F : N) || \
    READIES(v) >= (FAULT == DELIVERS_ON_F_PLUS_1_READIES -> F + 1 : 2 * F + 1))
#define WITHHOLDS (delivered && (READIES(1) + READIES(2) == 0 || FAULT == WITHHOLDS_READY_FOR_GOOD))

inline deliver(v) {
    delivered = true;
    deliveries[v]++;
    assert(deliveries[3 - v] == 0);             /* One value, */
    assert(!honest_origin || v == 1)            /* which is the origin's own if that is honest. */
}

proctype node() {
    bool echoed, ready, delivered;
end:
    do
    :: d_step { !echoed && OFFERED(1) -> echoed = true; echoes[1]++ }
    :: d_step { !echoed && OFFERED(2) -> echoed = true; echoes[2]++ }
    :: d_step { !ready && EARNS_READY(1) && !WITHHOLDS -> ready = true; readies[1]++ }
    :: d_step { !ready && EARNS_READY(2) && !WITHHOLDS -> ready = true; readies[2]++ }
    :: d_step { !delivered && DELIVERS(1) -> deliver(1) }
    :: d_step { !delivered && DELIVERS(2) -> deliver(2) }
    od
}

init {
    atomic {
        if :: honest_origin = true :: skip fi;
        do :: _nr_pr <= HONEST -> run node() :: else -> break od
    }
    liars = 0;
    timeout;
    /* At rest, all have delivered or none has, and an honest origin's value is delivered. */
    byte total = deliveries[1] + deliveries[2];
    assert(total == HONEST || total == 0 && !honest_origin)
}
