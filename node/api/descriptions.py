"""The words of the OpenAPI document, in CommonMark. The manual's reference is built from them."""

OPERATIONS = {
    "propose": "The input is on the node's disk before it answers. The same request may be repeated.",
    "proposeMany": "If one input is refused, they all are. The instances come in the order given.",
    "get": "With `wait`, it also waits for an id that the node has not heard of yet.",
    "certificate": "The node collects signatures only once it is asked, so the first request needs a `wait`.",
    "decisions": "There is an event each time that an instance becomes decided, failed or expired at this "
    "node, so one that expires and is decided later has two. Sequence numbers count up from 1 and survive "
    "restarts, and each node has its own order. To resume with no gap or repeat, send the last number that "
    "you saw. To get only new events, send the status's `last_sequence`. The answer is 410 if retention has "
    "removed events since then, and 400 for a number that the node has not reached. An idle stream carries "
    "a comment line every 5 seconds.",
    "history": "One page: the first ticks from `since` or, without that, the newest. Both ends are included. "
    "A page of wide vectors ends after a megabyte. For the next page, ask from a millisecond after the last "
    "tick's `time`, until a page is empty.",
    "push": "The node keeps the youngest reading that it has been given, in memory only.",
    "latest": "This is the feed's value. It is returned however old it is, so check `stale`.",
    "livez": "It answers even while the node waits for a slow disk.",
    "readyz": "A node is ready while it is linked to n−f nodes, counting itself, and is not `behind`.",
}

BODY = {
    "input": "This node's vector.",
    "inputs": "This node's vector for each instance, by id.",
    "time": "When the reading was taken, as RFC 3339 with a zone or as Unix seconds. By default, on arrival.",
}

INSTANCE = {
    "instance": "The id.",
    "status": "Only `decided` is final. `expired` means that too few inputs came, and a proposal here makes "
    "it `pending` again. `failed` means that messages were slower than `exact` or `simple-sync` assumes.",
    "decision": "The agreed vector, once there is one.",
    "rounds": "How many rounds of messages it took at this node.",
    "input": "What this node was given. A node learns decisions without one. Null for the read token.",
    "tolerated": "Under `exact`: how many liars the decision withstands, among the senders that were heard "
    "in time. A number below f is a weaker promise.",
    "reason": "Why it failed or expired.",
    "sequence": "In the stream: the position to resume after.",
    "heard": "Once decided: the nodes whose inputs this node had by then. A node that is often missing "
    "gets its inputs too late. Decisions that release 0.1.0 stored have none.",
    "time": "Of a feed's value: its tick, as in `2026-12-19T02:18:00.000Z`.",
    "age_seconds": "Of a feed's value: how long ago the tick was, by this node's clock.",
    "stale": "Of a feed's value that is stale: why.",
    "distances": "Of a feed's tick: by name, each heard node's greatest difference from the decision in any "
    "coordinate. The read token does not see it. Ticks that release 0.2.0 decided have none.",
    "spread": "Of a feed's tick: the (f+1)-th largest distance, if there are at least 2f+1. For the read "
    "token it is rounded up to a power of two.",
    "beyond_tolerance": "Of a tick of a feed that has a `tolerance`: the nodes whose distance is greater.",
    "trace": "With the setting `keep_trace`: this node's `value` after each `round`. A node that took its "
    "decision from its peers may have none. The read token does not see it.",
    "received": "With `keep_trace`: each `value` that this node had accepted when it decided. Its `node` is "
    "a position among the members of the cluster file, from 0. The read token does not see it.",
}

STATUS = {
    "name": "The node's name in the cluster file.",
    "ready": "Whether it is linked to enough peers to decide, and is not behind.",
    "unready_because": "Why it is not ready, in words.",
    "behind": "True after a start or a loss of the quorum, until it has read what n−f−1 peers said since.",
    "rejoining": "True from `bvc rejoin` until it has caught up. It is behind meanwhile.",
    "unread_peers": "After a rejoin, the peers whose logs and pruned ids it has yet to read to the end. It "
    "can be ready before this is empty.",
    "byzantine": "The way of lying that it was told to act out.",
    "uptime_seconds": "The time since it started.",
    "version": "The release that it runs, such as `0.3.0`. Earlier releases lack this field.",
    "wire_version": "The newest version of the protocol between nodes that it speaks.",
    "fingerprint": "The digest that identifies the cluster, or the topic, for life.",
    "revision": "The digest of all the keys that the members have had, and of the topics.",
    "parameters": "The number of nodes, the faults tolerated, the algorithm and so on.",
    "open_instances": "How many instances are in memory.",
    "last_sequence": "The number of the stream's newest event.",
    "peers": "The links to the other nodes, by name.",
    "misbehaviour": "The lies that it could prove since it started, counted by peer and kind, as in "
    '`{"node4": {"equivocation": 3}}`.',
    "doubts": "By peer, the signs of a lost or copied store in that peer's latest greeting.",
    "rejections": "Refused connections, counted by reason.",
    "feeds": "The feeds that are running, by name.",
    "idle_feeds": "By name, why each feed whose topic is not running is idle.",
    "topics": "The topics beside the default one, by name. Those that do not run lack the optional fields.",
    "running": "Whether the topic runs at this node.",
}

PEER = {
    "connected": "Whether there is a link.",
    "address": "The address that this node dials.",
    "problem": "Why there is no link.",
    "revision": "The peer's revision. Null without a link, and for a peer of release 0.2.0.",
    "cluster_file": "How the peer's file compares: `same`, `older`, `newer` or `diverged`. Null likewise.",
    "offered": "Whether the peer runs the topic too.",
}

FEED = {
    "every_seconds": "The period.",
    "max_age_seconds": "How old a reading may be at a tick.",
    "instance": "The id of the feed's value.",
    "age_seconds": "The value's age.",
    "stale": "Why the value is stale.",
    "reason": "Why it is stale, or why the feed has stopped, in words.",
    "reading_age_seconds": "The age of this node's reading.",
    "nodes_with_reading": "How many nodes are known to have a reading that is young enough.",
    "next_tick": "When the next tick is due.",
    "topic": "The feed's topic, unless that is the default one.",
    "tolerance": "The distance past which a node counts as off.",
    "spread": "The value's spread, rounded up to a power of two.",
    "beyond_tolerance": "The nodes that were off in the value's tick.",
    "declared_differently": "The settings of each peer that has other ones, or null if it lacks the feed.",
}

CERTIFICATE = {
    "payloadType": "Always `application/vnd.bvc.decision+json`.",
    "payload": "In base64, a JSON object with `cluster` (the fingerprint), `instance`, `decision` and, under "
    "`exact`, `tolerated`.",
    "signatures": "Each has a `sig`, and a member's name as `keyid`, which is only a hint.",
}

ERROR = {
    "error": "The reason in words, for people. It may be reworded.",
    "code": "The reason, for programs. Nodes up to release 0.2.0 send none. Nor does a newer node to the "
    "Python clients of 0.2.0, which would take the answer for a proxy's. It knows them by their exact "
    "header, `Accept: application/vnd.bvc.packed, application/json`.",
}

CODES = {
    "invalid-input": "A bad id, input, body or query. An unknown or repeated key is one too.",
    "invalid-http": "Bytes that are not HTTP, or a body that was cut short.",
    "wrong-token": "The token is wrong or missing.",
    "read-only-token": "The read token was used for anything but GET.",
    "unknown-instance": "The node has not heard of the instance. Python's `get` returns `None` instead.",
    "unknown-feed": "The node does not declare the feed.",
    "unknown-topic": "The node's cluster file lacks the topic.",
    "unknown-route": "There is no such route: check the URL.",
    "wrong-method": "The route takes another method.",
    "body-too-slow": "The body came too slowly.",
    "conflict": "The instance has another input here, is a feed's tick, or has been pruned.",
    "pruned": "What was asked for is older than the node's retention.",
    "body-too-large": "The body is too large.",
    "overloaded": "Too many instances are open or requests are waiting. Nothing was taken: try again.",
    "internal-error": "A fault in bvc, which the node logs.",
    "stopping": "The node is stopping, or the topic is not running. As with no answer at all, the input may "
    "or may not be saved: send the same one again.",
    "not-ready": "Only from `/readyz`. Python's `ready` returns `False` instead.",
    "slow-disk": "The node is waiting for its disk. Nothing was taken: try again.",
}

SCHEMAS = {
    "Instance": ("One agreement, as this node sees it.", INSTANCE),
    "Status": (
        "This node's view of itself and its peers. Outside `topics`, only `misbehaviour`, `doubts`, "
        "`rejections` and the feeds cover more than the default topic.",
        STATUS,
    ),
    "Certificate": (
        "A decision signed by f+1 members, as a DSSE envelope with Ed25519 signatures.",
        CERTIFICATE,
    ),
    "Error": ("Why a request was refused. Go by the code or, if you do not know it, by the status.", ERROR),
}
