"""From the paths, streams and buffers that were given to the shards of one file, never a mixture."""

import os

from ..errors import DataLoss, NotFound, Remedy, Unavailable
from . import names
from .errors import Ambiguous
from .formats import sort_into_sets
from .formats.base import ShardSet
from .formats.sidecar import SidecarSet
from .inputs import Gathered, Input, Shards, Unseen, gather, is_same_file, reason_for
from .names import Path
from .originals import original_of, parity_files_of
from .reports import Ignored

_MOST_CHOICES_SHOWN = 12


def find(shards: Shards, name: str | None, original: Path | None) -> tuple[ShardSet, list[str]]:
    """The shards of one file, and the folders that were given."""
    given = gather(shards)
    given.ignored += [
        Ignored(source.label, "left by an unfinished run; delete it once the shards are healthy")
        for source in given.inputs
        if source.is_leftover and source.label.endswith(".tmp")
    ]
    sets, unknown = _sort(given.inputs, name)
    if not sets:
        _add_parity_files(given, unknown)
        sets, unknown = _sort(given.inputs, name)
    if not sets:
        raise _nothing_found(given, unknown)
    chosen = _choose(sets, name)
    if isinstance(chosen, SidecarSet):
        chosen.look_at(os.fsdecode(original) if original else original_of(chosen, unknown, given.folders))
        unknown = [source for source in unknown if not is_same_file(source.path, chosen.path)]
        given.ignored = [each for each in given.ignored if not _is_same_path(each.path, chosen.path)]
    elif original:
        raise NotFound(f"the shards of {chosen.name} hold the whole file, and have no original")
    chosen.ignored = given.ignored + _set_aside(chosen, sets, unknown)
    adopted = {member.source for member in chosen.members}
    unseen = given.unseen + _unreadable([source for source in unknown if source not in adopted])
    chosen.unseen += [each for each in unseen if not _is_named_for_another(each, chosen)]
    return chosen, given.folders


def _is_same_path(first: str, second: str) -> bool:
    return os.path.abspath(first) == os.path.abspath(second)


def _unreadable(unknown: list[Input]) -> list[Unseen]:
    """The inputs that may be shards, and did not say so because a read failed."""
    return [
        Unseen(source.label, reason_for(source.error), source.listed)
        for source in unknown
        if source.error and (not source.listed or names.looks_like_shard(source.label))
    ]


def _is_named_for_another(unseen: Unseen, shards: ShardSet) -> bool:
    parts = names.parse(unseen.path) if unseen.listed else None
    return parts is not None and parts[0] != names.stem(shards.file_stem)


def _sort(inputs: list[Input], name: str | None) -> tuple[list[ShardSet], list[Input]]:
    """The inputs by the file that they are shards of, and those that do not say."""
    sets, unknown, newer = sort_into_sets(inputs)
    if newer and not (name and any(each.id and _answers_to(each, name) for each in sets)):
        raise newer
    return sets, unknown


def _add_parity_files(given: Gathered, unknown: list[Input]) -> None:
    """An original may be given in the place of its parity files, even one that is gone."""
    parity = parity_files_of(_files_among(given, unknown))
    known = {os.path.abspath(source.label) for source in given.inputs}
    given.inputs += [source for source in parity.inputs if os.path.abspath(source.label) not in known]
    given.ignored += parity.ignored
    given.unseen += parity.unseen


def _files_among(given: Gathered, unknown: list[Input]) -> list[str]:
    return [source.path for source in unknown if source.path and not source.listed] + given.absent


def _nothing_found(given: Gathered, unknown: list[Input]) -> Exception:
    if unseen := given.unseen + _unreadable(unknown):
        return Unavailable(f"no shards can be read: {unseen[0].path}: {unseen[0].reason}")
    if unrecognised := [source.label for source in unknown if names.looks_like_shard(source.label)]:
        return DataLoss(
            f"{unrecognised[0]} is damaged beyond recognition, and no sound shard was found with it"
        )
    for path in _files_among(given, unknown):
        name, folder = os.path.basename(path), names.folder_of(path)
        if any(names.shards_named(name, folder, format) for format in ("kplusm", "zfec")):
            return NotFound(
                f"{path} has no parity files, but shards that hold the whole file lie beside it",
                remedy=Remedy("give shards", folder=folder, file=name),
            )
    if given.ignored:
        return NotFound(f"no shards found: {given.ignored[0].path}: {given.ignored[0].reason}")
    places = [*given.folders, *(source.label for source in unknown if not source.listed)]
    more = f" or {len(places) - 1} more" if len(places) > 1 else ""
    return NotFound(f"no shards found in {places[0]}{more}" if places else "no shards were given")


def _answers_to(shards: ShardSet, name: str) -> bool:
    is_start_of_id = len(name) >= 4 and (shards.id or "").startswith(name.lower())
    return name in (shards.name, shards.file_stem) or is_start_of_id


def _choose(sets: list[ShardSet], name: str | None) -> ShardSet:
    if name is not None:
        if not (named := [each for each in sets if _answers_to(each, name)]):
            raise NotFound(f"no shards of {name} are here, only of: {_listing(sets)}")
        sets = named
    candidates = _candidates(sets)
    if len(candidates) > 1:
        raise Ambiguous(
            f"these are shards of {len(candidates)} files: {_listing(candidates)}",
            [each.id or each.name for each in candidates],
        )
    return candidates[0]


def _candidates(sets: list[ShardSet]) -> list[ShardSet]:
    """The files that could be meant. The rest are strays, which are set aside.

    What is left of a lost file in a folder is no stray: to pass over it would hide the loss.
    """
    most = max(each.present for each in sets)
    decodable = {each.name for each in sets if each.has_enough}

    def lives_here(shards: ShardSet) -> bool:
        at_home = [m for m in shards.members if m.source.listed and shards.has_own_name(m)]
        return len(at_home) > 1 and shards.name not in decodable

    return [each for each in sets if each.has_enough or each.present == most or lives_here(each)]


def _title(shards: ShardSet) -> str:
    return f"{shards.name or 'unnamed data'} ({f'id {shards.short_id}' if shards.id else 'zfec'})"


def _listing(sets: list[ShardSet]) -> str:
    shown = [
        f"{_title(each)} with {each.present} of {len(each.indices)} shards"
        for each in sets[:_MOST_CHOICES_SHOWN]
    ]
    return ", ".join(shown) + (f" and {len(sets) - len(shown)} more" if len(sets) > len(shown) else "")


def _set_aside(chosen: ShardSet, sets: list[ShardSet], unknown: list[Input]) -> list[Ignored]:
    """What might pass for a shard of this file and is none. One that lost its header is adopted."""
    ignored = []
    for other in (each for each in sets if each is not chosen):
        for member in other.placed:
            neighbour = member.source.listed and other.has_own_name(member) and other.has_enough
            if not neighbour or other.name == chosen.name:
                ignored.append(Ignored(member.source.label, f"foreign: a shard of {_title(other)}"))
    for source in unknown:
        suspect = not source.listed or names.looks_like_shard(source.label)
        if not chosen.adopt(source, suspect) and suspect:
            ignored.append(Ignored(source.label, "not a shard, or damaged beyond recognition"))
    return ignored
