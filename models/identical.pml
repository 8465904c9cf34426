/* The rounds of `identical`, above reliable broadcast: protocol/algorithms/identical.py and rounds.py.
 *
 * Reliable broadcast gives each sender one value in a round. Here every sender, as if it lied, names any set,
 * and gives a value in every round, since more values can only make more of them final. Round 1 may have any
 * values, a mean may be any value, and any node may lead. Rounds 4 and 5 repeat for ever.
 */

mtype:fault = {
    NONE,
    FINAL_ON_F_MARKS,
    MARKS_ARE_IGNORED,          /* an odd round always takes the lowest member's value */
    TEST_A_IN_ROUND_3,
    NO_ALL_BUT_F_IN_ROUND_3
}

#define F 1
#define BIT(i) (1 << (i))

byte number = 1, sender, leader;
byte before[N], value[N];       /* The values of the last round, and those of this one so far. */
byte marked_before, marked;     /* Sets of nodes. */
byte decision;                  /* The first final value. */
byte absent, any;               /* The sender's set is all but this node, or all if that is N. */
hidden byte i, k, same, count, common;

#define LOWEST (absent == 0 -> 1 : 0)

/* The commonest value of this round or the last, without one node's, and how many have it. */
inline tally(last, without) {
    count = 0;
    for (i : 1 .. VALUES) {
        same = 0;
        for (k : 0 .. N - 1) { same = same + (k != without && (last -> before[k] : value[k]) == i) }
        if :: same > count -> count = same; common = i :: else fi
    }
}

inline final(v) {
    assert(decision == 0 || decision == v);
    decision = v
}

inline combine() {
    if
    :: number == 1 -> value[sender] = any
    :: number == 2 || number == 3 ->
       tally(true, absent);
       k = N - (absent < N) - count;    /* How many members have another value. */
       value[sender] = (k <= (number == 3 && FAULT == NO_ALL_BUT_F_IN_ROUND_3 -> 0 : F) -> common : any)
    :: number == 4 && absent != leader -> value[sender] = before[leader]; marked = marked | BIT(sender)
    :: number == 4 && absent == leader -> value[sender] = before[LOWEST]
    :: number == 5 ->
       k = LOWEST;
       for (i : 0 .. N - 1) { k = (marked_before & BIT(i) && i != absent && FAULT != MARKS_ARE_IGNORED -> i : k) }
       value[sender] = before[k]
    fi
}

inline judge() {
    tally(false, N);
    if
    :: count >= N - F && number <= (FAULT == TEST_A_IN_ROUND_3 -> 3 : 2) -> final(common)
    :: else
    fi;
    count = 0;
    for (i : 0 .. N - 1) { count = count + (marked >> i & 1) }
    if
    :: count >= (FAULT == FINAL_ON_F_MARKS -> F : F + 1) -> final(before[leader])
    :: else
    fi
}

active proctype rounds() {
    do
    :: atomic {
           sender < N ->
           select (absent : 0 .. N);
           if :: number <= 3 -> select (any : 1 .. VALUES) :: else fi;
           d_step { combine(); sender++; absent = 0; any = 0 }
       }
    :: atomic {
           sender == N ->
           d_step {
               judge();
               for (i : 0 .. N - 1) { before[i] = value[i]; value[i] = 0 }
               marked_before = marked; marked = 0; sender = 0; leader = 0;
               number = (number == 5 -> 4 : number + 1)
           }
           if :: number == 4 -> select (leader : 0 .. N - 1) :: else fi
       }
    od
}
