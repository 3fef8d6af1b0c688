"""The election: choosing, from what the probes found, the one root that the namespace comes from.

Nothing here touches a disk. Questions about a root's lineage go to an `Ancestry`.
"""

from collections.abc import Sequence
from contextlib import suppress

from ...errors import DataLoss, InvalidInput, Remedy, SplitBrain, Unavailable
from ..records.lineage import Run
from ..records.members import Slot
from ..records.root import Root
from . import quorum
from .ancestry import Ancestry
from .probe import DiskProbe


def elect(probes: Sequence[DiskProbe], ancestry: Ancestry, keep: Slot | None = None) -> Root:
    """The valid root with the highest name, unless taking it could undo an acknowledged commit.

    With `keep`, only the side of a split brain that has this slot stands for election.
    """
    usable = [probe for probe in probes if not probe.problem]
    try:
        return _winner(usable if keep is None else _side_of(keep, usable, ancestry), ancestry)
    except DataLoss as loss:
        if unseen := next((probe for probe in probes if probe.unseen), None):
            what = str(loss) if usable else "none of the array's disks can be reached"
            raise Unavailable(f"{what}; {unseen.location}: {unseen.problem}") from None
        raise


def would_lose_commits(winner: Root, probe: DiskProbe, ancestry: Ancestry) -> bool:
    """Whether a disk holds a commit that may have been acknowledged, and that the winner does not descend from.

    That happens when two groups of disks, or two copies of one array, were each written to without the other.
    """
    if not probe.root or probe.root == winner:
        return False
    if _had_disjoint_disks(winner, probe.root):
        return True
    commit = _last_final_commit(probe, probe.root)
    return commit is not None and ancestry.lacks(winner, commit)


def _last_final_commit(probe: DiskProbe, root: Root) -> Run | None:
    """The latest commit on a disk that cannot be a mere leftover of a crash.

    A writer removes the older roots only when no other root can outrank its own, and before it acknowledges.
    So the oldest root on a disk is final. If a disk holds the roots 7 and 8, a crash may have cut off the
    commit in 8; if it holds 8 alone, that commit was complete. And a commit that has a successor is final
    in any case, since the writer of the successor had claimed it.
    """
    oldest = probe.oldest_root
    if oldest and oldest.last_commit == root.last_commit:
        return root.last_commit
    return root.last_commit_but_one


def _had_disjoint_disks(one: Root, other: Root) -> bool:
    """Whether at some seq the two were on different disks altogether. This reaches back further in format 1."""
    for seq, _ in one.history + other.history:
        ours, theirs = one.took_part(seq), other.took_part(seq)
        if ours is not None and theirs is not None and ours.isdisjoint(theirs):
            return True
    return False


def _winner(probes: Sequence[DiskProbe], ancestry: Ancestry) -> Root:
    roots = {probe.root.name: probe.root for probe in probes if probe.root}
    if not roots:
        problem = "no disk holds a readable root" if probes else "none of the array's disks is present"
        raise DataLoss(problem, remedy=Remedy("mount or assemble"))
    winner = _with_all_commits(roots[max(roots)], probes, ancestry)
    _refuse_split_brain(winner, probes, ancestry)
    _refuse_rollback(winner, probes)
    return winner


def _with_all_commits(highest: Root, probes: Sequence[DiskProbe], ancestry: Ancestry) -> Root:
    """The highest root, or a lower one that has all its commits and more.

    A copy of an array that was only scrubbed or repaired has gone on to higher seqs, but has nothing of its own.
    A rival whose catalog cannot be read is not known to have all commits, so it remains one side of a split brain.
    """
    rivals = [probe.root for probe in probes if probe.root and would_lose_commits(highest, probe, ancestry)]
    best = max(rivals, key=lambda root: root.name, default=highest)
    with suppress(DataLoss):
        if highest.last_commit and not ancestry.lacks(best, highest.last_commit):
            return best
    return highest


def _refuse_split_brain(winner: Root, probes: Sequence[DiskProbe], ancestry: Ancestry) -> None:
    if rival := next((probe for probe in probes if would_lose_commits(winner, probe, ancestry)), None):
        one, other = _holder(winner, probes).own_slot, rival.own_slot
        if one == other:
            raise SplitBrain(
                f"split brain: {_holder(winner, probes).location} and {rival.location} are copies of disk {one}, "
                "and were each written to without the other",
                remedy=Remedy("choose copy"),
            )
        raise SplitBrain(
            f"split brain: disk {one} and disk {other} were each written to without the other "
            f"(disk {one} has {_contents(winner)}, and disk {other} {_contents(rival.root)})",
            remedy=Remedy("choose side", one=one, other=other),
        )


def _refuse_rollback(winner: Root, probes: Sequence[DiskProbe]) -> None:
    """Refuse if a disk has only roots that are newer than the winner, none of which can be read.

    Older roots are removed only once a newer one is in force, so such a disk is evidence of a later commit.
    The exception is a root at just the next seq, while half of the members hold readable roots that are no
    newer than the winner. That root cannot have reached a majority, so it was left by a crash. For example,
    if two disks of three are at seq 7, an unreadable seq 8 on the third was never acknowledged.
    """
    sound = {probe.label.disk for probe in probes if probe.label and probe.root}
    newest_harmless = winner.seq + 1 if quorum.meets_every_majority(winner, sound) else winner.seq
    rootless = (probe for probe in probes if not probe.root)
    if ahead := next((probe for probe in rootless if min(probe.seqs, default=0) > newest_harmless), None):
        raise DataLoss(
            f"the newest root is unreadable on {ahead.location}, and no disk present has a copy",
            remedy=Remedy("accept older state", slot=_holder(winner, probes).own_slot),
        )


def _contents(root: Root | None) -> str:
    return f"{root.files:,} files of {root.stored_bytes:,} bytes" if root else "nothing"


def _holder(root: Root, probes: Sequence[DiskProbe]) -> DiskProbe:
    return next(probe for probe in probes if probe.root == root)


def _side_of(slot: Slot, probes: Sequence[DiskProbe], ancestry: Ancestry) -> list[DiskProbe]:
    """The disk in a slot, with the newest disk that loses nothing of it, and all that this one loses nothing of."""
    chosen = next((probe for probe in probes if probe.own_slot == slot), None)
    if chosen is None:
        raise InvalidInput(f"no disk with a readable root is present in slot {slot}")
    roots = sorted({probe.root for probe in probes if probe.root}, key=lambda root: root.name, reverse=True)
    leader = next(root for root in roots if not would_lose_commits(root, chosen, ancestry))
    behind = (probe for probe in probes if probe.root and probe.root.name <= leader.name)
    return [probe for probe in behind if not would_lose_commits(leader, probe, ancestry)]
