"""A partition's tree as a flat list, so that no depth troubles JSON or pickle.

Nodes are listed in preorder. A leaf is its region's number; an inner node is the list of its
scores, and is followed by one subtree for each. Only a tree can be written in this way.
"""

from __future__ import annotations

from jaxalp.partition import Branch, Node, preorder

Entry = int | list[int]


def flattened(root: Branch) -> list[Entry]:
    return [
        list(map(int, branch.scores)) if isinstance(branch, Node) else int(branch)
        for branch in preorder(root)
    ]


def nested(entries: list[Entry]) -> Branch | None:
    """The tree, or None unless the entries are one, with forks and with leaves 0, 1, 2, ..."""
    built: list[Branch] = []
    for entry in reversed(entries):
        if isinstance(entry, int):
            built.append(entry)
        elif 2 <= len(entry) <= len(built):
            built.append(Node(tuple(entry), tuple([built.pop() for _ in entry])))
        else:
            return None
    leaves = sorted(entry for entry in entries if isinstance(entry, int))
    return built[0] if len(built) == 1 and leaves == list(range(len(leaves))) else None
