"""Finding the file that parity files protect, and the parity files of a file. Either may have been renamed."""

import os
from collections.abc import Iterable
from contextlib import suppress

from ..errors import NewerFormat, NotFound
from . import names
from .formats.native import Header, read_header
from .formats.sidecar import SidecarSet
from .inputs import FileInput, Gathered, Input, gather


def parity_files_of(paths: Iterable[str]) -> Gathered:
    """The parity files beside these files, which can so be given in their place. A file need not exist."""
    found = gather([parity for path in paths for parity in _named_after(path) or _left_behind_by(path)])
    found.inputs = [source for source in found.inputs if not _is_whole_shard(source)]
    return found


def _named_after(path: str) -> list[str]:
    return names.shards_named(os.path.basename(path), names.folder_of(path), "kplusm")


def _is_whole_shard(source: Input) -> bool:
    found = read_header(source)
    return found is not None and not found[0].origin


def _left_behind_by(path: str) -> list[str]:
    """The parity files in a file's folder that fit its content, and have no file of their own name."""
    if not os.path.isfile(path) or names.looks_like_shard(path):
        return []
    file, folder = FileInput(path), names.folder_of(path)
    sets: dict[Header, SidecarSet] = {}
    with suppress(OSError):
        beside = [os.path.join(folder, entry) for entry in sorted(os.listdir(folder))]
        candidates = [each for each in beside if each.endswith(".kpm") and os.path.isfile(each)]
        for source in gather(candidates).inputs:
            with suppress(NewerFormat):
                if (found := read_header(source)) and found[0].origin and found[0].size == file.size:
                    sets.setdefault(found[0], SidecarSet(found[0])).add(source, found[1])
    orphans = [each for each in sets.values() if not _by_recorded_name(each, [], [])]
    return [member.source.label for each in orphans if each.resembles(file) for member in each.members]


def original_of(parity: SidecarSet, unknown: list[Input], folders: list[str]) -> str:
    """The path of the original, given the inputs that are no shards and the folders that were named.

    A lost original belongs among the parity files: their word alone must not make a file anywhere else.
    """
    files = [source for source in unknown if isinstance(source, FileInput)]
    given = [file for file in files if not file.listed]
    by_name = _by_recorded_name(parity, given, folders)
    near = [os.path.join(folder, parity.file_stem) for folder in _homes(parity) + folders]
    if parity.file_stem != parity.name:  # The parity files were renamed, and the original perhaps with them.
        namesakes = [file.path for file in given if os.path.basename(file.path) == parity.file_stem] + near
        for path in filter(os.path.isfile, namesakes):
            if not by_name or parity.resembles(FileInput(path)):
                return path
    if found := by_name or _by_content(parity, given):
        return found
    if not near:
        raise NotFound(f"these are parity files; say where {parity.name} is with `original`")
    return near[0]


def _homes(parity: SidecarSet) -> list[str]:
    return list(dict.fromkeys(names.folder_of(m.source.path) for m in parity.members if m.source.path))


def _by_recorded_name(parity: SidecarSet, given: list[FileInput], folders: list[str]) -> str | None:
    """A file of its name that was given, else one among the parity files, else the one where it was."""
    homes, origin = _homes(parity), parity.header.origin
    near = [os.path.join(folder, parity.name) for folder in homes + folders]
    former = [os.path.join(os.path.realpath(home), origin) for home in homes if origin != parity.name]
    for path in (*(file.path for file in given), *near, *map(os.path.normpath, former)):
        if os.path.basename(path) == parity.name and parity.finds_file_at(path):
            return path
    return None


def _by_content(parity: SidecarSet, given: list[FileInput]) -> str | None:
    """A given file that shares blocks with the original, else a neighbour with its size and digest.

    A neighbour is not taken on less, as a repair would overwrite it. Nor is one taken where the parity alone
    can bring the original back.
    """
    for file in given:
        if not names.is_leftover(file.path) and parity.resembles(file):
            return file.path
    if parity.present < parity.k:
        for source in gather(_homes(parity)).inputs:
            if not source.is_leftover and parity.matches(source):
                return source.path
    return None
