/* Round 1 of `fast`, with its short cut, and leaving: protocol/algorithms/rounds.py and leaving.py.
 *
 * It stands on broadcast.pml, and treats the network and the liar in the same way. A set is known by its
 * value, 1 or 2. Nothing is delivered unless a quorum votes, and all is delivered if every honest node does.
 */

mtype:fault = {
    NONE,
    SHORT_CUT_ON_N_MINUS_F_OFFERS,
    NEVER_VOTES_AFTER_DECIDING,     /* even once it has seen a vote */
    DECIDES_ON_F_VOUCHES,
    LEAVES_ON_DECIDING
}

#define F 1
#define HONEST (N - F)
#define MEAN 3

byte liars = F;
byte offers[3];                 /* By value, how many honest nodes. */
byte voters, vouches, dones, gone;
byte liars_set;                 /* What reliable broadcast delivers for the liar, if anything. */
byte settled;                   /* Where the later rounds end, if they are run. */
byte decision;                  /* The first. */

#define MAY_DELIVER (voters + F >= (N + F) / 2 + 1)
/* While the liar helps, a node may get what can be delivered. Without it, only if all relay. */
#define DELIVERED   (liars > 0 -> MAY_DELIVER : voters == HONEST && gone == 0)
#define VALUES(v)   (offers[v] + (liars_set == v))

#define SHORT_CUT(v) (offers[v] + liars >= (FAULT == SHORT_CUT_ON_N_MINUS_F_OFFERS -> N - F : N))
#define VOUCHED(v)   ((decision == v -> vouches : 0) + liars >= (FAULT == DECIDES_ON_F_VOUCHES -> F : F + 1))
#define FINAL(v)     (DELIVERED && (VALUES(v) >= N - F || settled == v))
#define ABSTAINS     (decided && (voters + liars == 0 || FAULT == NEVER_VOTES_AFTER_DECIDING))
#define OVER         (dones + liars >= 2 * F + 1 || vouches + liars >= N)

inline decide(v) {
    assert(decision == 0 || decision == v);
    decision = v;
    decided = true;
    vouches++
}

proctype node() {
    bool offered, voted, decided, done;
end:
    do
    :: d_step { !offered && !decided -> offered = true; offers[1]++ }
    :: d_step { !offered && !decided -> offered = true; offers[2]++ }
    :: d_step { !voted && offers[1] + offers[2] + liars > 0 && !ABSTAINS -> voted = true; voters++ }
    :: d_step { !decided && (SHORT_CUT(1) || FINAL(1) || VOUCHED(1)) -> decide(1) }
    :: d_step { !decided && (SHORT_CUT(2) || FINAL(2) || VOUCHED(2)) -> decide(2) }
    :: d_step { !decided && (DELIVERED && settled == MEAN || VOUCHED(MEAN)) -> decide(MEAN) }
    :: d_step { !done && (vouches + liars >= 2 * F + 1 || dones + liars >= F + 1) -> done = true; dones++ }
    :: atomic { decided && (done && OVER || FAULT == LEAVES_ON_DECIDING) -> gone++; break }
    od
}

/* The later rounds end on the value of some set of round 2. They surely run only while nobody has decided. */
#define RUN       (settled == 0 && DELIVERED && VALUES(1) + VALUES(2) >= N - F && (liars > 0 || vouches == 0))
#define SNAPS(v)  (VALUES(v) >= N - 2 * F)
#define AVERAGES  (VALUES(1) > F && VALUES(2) > F)

active proctype later_rounds() {
end:
    do
    :: d_step { liars > 0 && MAY_DELIVER && liars_set == 0 -> liars_set = 1 }
    :: d_step { liars > 0 && MAY_DELIVER && liars_set == 0 -> liars_set = 2 }
    :: d_step { RUN && SNAPS(1) -> settled = 1 }
    :: d_step { RUN && SNAPS(2) -> settled = 2 }
    :: d_step { RUN && AVERAGES -> settled = MEAN }
    od
}

init {
    atomic { do :: _nr_pr <= HONEST + 1 -> run node() :: else -> break od }
    liars = 0;
    timeout;
    assert(gone == HONEST)      /* At rest, all have decided and left. */
}
