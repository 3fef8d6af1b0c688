"""From the paths, streams and buffers that were given to the shards of one file, never a mixture."""

import os

from ..errors import DataLoss, NewerFormat, NotFound
from . import names, zfec
from .checked import CheckedSet
from .description import Description, describe
from .errors import Ambiguous
from .inputs import Input, Path, Shards, gather, is_same_file
from .reports import Ignored
from .sets import ShardSet
from .sidecars import SidecarSet

_SHORT_ID = 8
_MOST_CHOICES_SHOWN = 12


def find(shards: Shards, name: str | None, original: Path | None) -> tuple[ShardSet, list[str]]:
    """The shards of one file, and the folders that were given."""
    inputs, folders, ignored = gather(shards)
    ignored += [
        Ignored(source.label, "left by an unfinished run; delete it once the shards are healthy")
        for source in inputs
        if source.is_leftover and source.label.endswith(".tmp")
    ]
    sets, unknown = _sort(inputs, name)
    if not sets:
        inputs += _parity_files_beside(unknown)
        sets, unknown = _sort(inputs, name)
    if not sets:
        raise _nothing_found(unknown, folders, ignored)
    chosen = _choose(sets, name)
    if isinstance(chosen, SidecarSet):
        chosen.look_at(os.fsdecode(original) if original else _original_of(chosen, unknown, folders))
        unknown = [source for source in unknown if not is_same_file(source.path, chosen.path)]
    elif original:
        raise NotFound(f"the shards of {chosen.name} hold the whole file, and have no original")
    chosen.ignored = ignored + _strangers(chosen, sets, unknown)
    return chosen, folders


def _sort(inputs: list[Input], name: str | None) -> tuple[list[ShardSet], list[Input]]:
    """The inputs by the file that they are shards of, and those that do not say."""
    checked: dict[Description, CheckedSet] = {}
    unknown, newer = [], None
    for source in inputs:
        try:
            found = describe(source)
        except NewerFormat as error:
            found, newer = None, error
        if found:
            description, index = found
            if description not in checked:
                checked[description] = (SidecarSet if description.origin else CheckedSet)(description)
            checked[description].add(source, index)
        else:
            unknown.append(source)
    sets: list[ShardSet] = [each for each in checked.values() if each.placed]
    if newer and not (name and any(_answers_to(each, name) for each in sets)):
        raise newer
    shares = zfec.find_sets(unknown, any_name=not checked)
    taken = {member.source for each in shares for member in each.members}
    return [*sets, *shares], [source for source in unknown if source not in taken]


def _parity_files_beside(unknown: list[Input]) -> list[Input]:
    """So that an original can be named in place of its parity files."""
    paths = [
        path
        for source in unknown
        if source.path and not source.listed
        for path in names.shards_named(os.path.basename(source.path), names.folder_of(source.path), "kplusm")
    ]
    return [source for source in gather(paths)[0] if (found := describe(source)) and found[0].origin]


def _nothing_found(unknown: list[Input], folders: list[str], ignored: list[Ignored]) -> Exception:
    if ruins := [source.label for source in unknown if names.looks_like_shard(source.label)]:
        return DataLoss(f"{ruins[0]} is damaged beyond recognition, and no sound shard was found with it")
    if ignored:
        return NotFound(f"no shards found: {ignored[0].path}: {ignored[0].reason}")
    places = [*folders, *(source.label for source in unknown if not source.listed)]
    more = f" or {len(places) - 1} more" if len(places) > 1 else ""
    return NotFound(f"no shards found in {places[0]}{more}" if places else "no shards were given")


def _answers_to(shards: ShardSet, name: str) -> bool:
    return shards.name == name or (len(name) >= 4 and (shards.id or "").startswith(name.lower()))


def _choose(sets: list[ShardSet], name: str | None) -> ShardSet:
    if name is not None:
        if not (named := [each for each in sets if _answers_to(each, name)]):
            raise NotFound(f"no shards of {name} are here, only of: {_listing(sets)}")
        sets = named
    offers = _offers(sets)
    if len(offers) > 1:
        raise Ambiguous(
            f"these are shards of {len(offers)} files; choose one with --name: {_listing(offers)}",
            [each.id or each.name for each in offers],
        )
    return offers[0]


def _offers(sets: list[ShardSet]) -> list[ShardSet]:
    """The files that could be meant. The rest are strays, which are set aside.

    What is left of a lost file in a folder is no stray: to pass over it would hide the loss.
    """
    most = max(each.present for each in sets)
    decodable = {each.name for each in sets if each.has_enough}

    def lives_here(shards: ShardSet) -> bool:
        at_home = sum(member.source.listed and shards.has_own_name(member) for member in shards.members)
        return at_home > 1 and shards.name not in decodable

    return [each for each in sets if each.has_enough or each.present == most or lives_here(each)]


def _title(shards: ShardSet) -> str:
    return f"{shards.name or 'unnamed data'} ({f'id {shards.id[:_SHORT_ID]}' if shards.id else 'zfec'})"


def _listing(sets: list[ShardSet]) -> str:
    shown = [
        f"{_title(each)} with {each.present} of {len(each.indices)} shards"
        for each in sets[:_MOST_CHOICES_SHOWN]
    ]
    return ", ".join(shown) + (f" and {len(sets) - len(shown)} more" if len(sets) > len(shown) else "")


def _original_of(shards: SidecarSet, unknown: list[Input], folders: list[str]) -> str:
    """A file of its name that was given, else one among the shards, else the one where the original was.

    A lost original belongs among the shards: their word alone must not make a file anywhere else.
    """
    given = [s.path for s in unknown if s.path and not s.listed and os.path.basename(s.path) == shards.name]
    homes = list(dict.fromkeys(names.folder_of(m.source.path) for m in shards.members if m.source.path))
    origin = shards.description.origin
    former = [os.path.join(os.path.realpath(home), origin) for home in homes if origin != shards.name]
    near = [os.path.join(folder, shards.name) for folder in homes + folders]
    for path in (*given, *near, *map(os.path.normpath, former)):
        if os.path.isfile(path) and os.path.basename(path) == shards.name:
            return path
    if not near:
        raise NotFound(f"these are parity files; say where {shards.name} is with `original`")
    return near[0]


def _strangers(chosen: ShardSet, sets: list[ShardSet], unknown: list[Input]) -> list[Ignored]:
    """What might pass for a shard of this file and is none. One that lost its description is adopted."""
    ignored = []
    for other in sets:
        for member in other.placed if other is not chosen else ():
            neighbour = member.source.listed and other.has_own_name(member) and other.has_enough
            if not neighbour or other.name == chosen.name:
                ignored.append(Ignored(member.source.label, f"foreign: a shard of {_title(other)}"))
    for source in unknown:
        suspect = not source.listed or names.looks_like_shard(source.label)
        if isinstance(chosen, CheckedSet):
            fits = source.size == chosen.description.file_bytes
            if (suspect or fits) and chosen.adopt(source):
                continue
        if suspect:
            ignored.append(Ignored(source.label, "not a shard, or damaged beyond recognition"))
    return ignored
