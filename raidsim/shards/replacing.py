"""The earlier shards that an encode replaces, and when it must not: they may be all that can mend a file."""

import logging
import os
from contextlib import suppress
from unicodedata import normalize

from ..errors import AlreadyExists, InvalidInput, NewerFormat, Remedy
from ..support import atomic, posix
from . import names
from .formats import FORMATS
from .formats.native import Header, read_header
from .formats.sidecar import SidecarSet
from .inputs import FileInput, is_same_file
from .reports import Format

PREVIOUS = ".kplusm-previous"
"""The folder, beside parity files, that keeps the ones before them while a change may have been rot."""

log = logging.getLogger(__name__)


class EarlierShards:
    """The shards that the folders of the `new` paths hold under this name. Without `force` there must be none.

    `source` is the path of the file being encoded, if it has one.
    """

    def __init__(self, name: str, format: Format, new: list[str], source: str | None, force: bool) -> None:
        self.name, self.format, self.new, self.source = name, format, new, source
        self.paths: list[str] = []
        for folder in dict.fromkeys(map(names.folder_of, new)):
            listed = set(os.listdir(folder)) if os.path.isdir(folder) else set()
            for path in names.shards_named(name, folder, format):
                if os.path.basename(path) in listed or self._is_of_this_file(path, force):
                    self.paths.append(path)
                elif path in new:
                    raise AlreadyExists(
                        f"the filesystem takes {path} for the name of another file's shard",
                        remedy=Remedy("shards elsewhere"),
                    )
        for path in (*self.paths, *new):
            atomic.refuse_existing(path, force)

    def _is_of_this_file(self, path: str, force: bool) -> bool:
        """Whether a shard whose name is spelled otherwise, as in another letter case, is this file's."""
        if not (found := _read(path)):
            return force and self.format == "zfec" and _differs_only_in_form(path)
        header = found[1]
        original = os.path.join(names.folder_of(path), header.origin)
        return header.name == self.name or bool(header.origin and is_same_file(original, self.source))

    def protect_against_rot(self, first_draft: str) -> None:
        """Refuse to seal rot in. Where the change may as well be an edit, keep the earlier parity too."""
        if not self.paths or not self.source or not os.path.isfile(self.source):
            return
        if not (new := _read(first_draft)):
            return
        for parity in self._parity_sets():
            if parity.header.digest == new[1].digest:
                continue
            parity.look_at(self.source)
            parity.intact = False
            if parity.kept_its_time:
                raise _looks_like_rot(parity, "has changed while its time has not")
            if parity.differs_little() and not self._was_mended(new[1]):
                if parity.was_copied_with_parity:
                    raise _looks_like_rot(parity, "differs in a few blocks and is no newer than its parity")
                self._keep_as_previous(parity, new[1])

    def _parity_sets(self) -> list[SidecarSet]:
        sets: dict[Header, SidecarSet] = {}
        for source, header, index in filter(None, map(_read, self.paths)):
            if header.origin:
                sets.setdefault(header, SidecarSet(header)).add(source, index)
        return list(sets.values())

    def _was_mended(self, new: Header) -> bool:
        """Whether the file is again what the kept generation protects, so that the present one is of the rot."""
        folders = {os.path.join(names.folder_of(path), PREVIOUS) for path in self.paths}
        kept = (path for folder in folders for path in names.shards_named(self.name, folder, self.format))
        return any(header.digest == new.digest for _, header, _ in filter(None, map(_read, kept)))

    def _keep_as_previous(self, parity: SidecarSet, new: Header) -> None:
        """Only one generation is kept, so that a file that is often edited in place does not fill the disk."""
        paths = [member.source.label for member in parity.members]
        kept = [os.path.join(names.folder_of(path), PREVIOUS, os.path.basename(path)) for path in paths]
        folders = list(dict.fromkeys(map(names.folder_of, kept)))
        for folder in folders:
            posix.make_folders(folder)
            for older in names.shards_named(self.name, folder, self.format):
                os.unlink(older)
        for path, target in zip(paths, kept, strict=True):
            keep_as(path, target)
        remedy = Remedy(
            "mend from previous",
            folders=folders,
            id=parity.short_id,
            original=self.source,
            k=new.k,
            m=new.m,
            homes=list(dict.fromkeys(map(names.folder_of, self.new))),
        )
        log.warning(
            "%s differs in only a few blocks, so its earlier parity is kept in %s",
            self.source,
            folders[0],
            extra={"remedy": remedy},
        )

    def remove_stale(self, identity: str | None) -> None:
        """Remove those that the new shards, with this id, did not overwrite, as after a change of code."""
        new = {os.path.basename(path): path for path in self.new}
        for path in filter(os.path.isfile, self.paths):
            found = _read(path)
            has_new_id = found is not None and found[1].identity.hex() == identity
            if has_new_id or is_same_file(path, new.get(os.path.basename(path))):
                continue
            with suppress(NewerFormat):
                if FORMATS[self.format, False].recognises(FileInput(path)):
                    os.unlink(path)
                    posix.sync_folder(names.folder_of(path))


def keep_as(path: str, kept: str) -> None:
    """Give a file that is about to be replaced a second name. Without hard links, and for a folder, move it."""
    try:
        os.link(path, kept, follow_symlinks=False)  # So that the name never stands empty.
    except OSError:
        os.rename(path, kept)
    posix.sync_folder(names.folder_of(kept))


def _read(path: str) -> tuple[FileInput, Header, int] | None:
    """A file with its header and index, if it is a shard in kplusm's format."""
    with suppress(NewerFormat):
        if os.path.isfile(path) and (found := read_header(source := FileInput(path))):
            return source, *found
    return None


def _differs_only_in_form(path: str) -> bool:
    """Whether the folder lists this name in the same letter case, and so merely in another Unicode form."""
    listed = {normalize("NFC", entry) for entry in os.listdir(names.folder_of(path))}
    return normalize("NFC", os.path.basename(path)) in listed


def _looks_like_rot(parity: SidecarSet, evidence: str) -> InvalidInput:
    folders = list(dict.fromkeys(names.folder_of(member.source.label) for member in parity.members))
    return InvalidInput(
        f"{parity.path} {evidence}, which looks like rot, so its parity was kept",
        remedy=Remedy("mend or touch", folders=folders, id=parity.short_id, original=parity.path),
    )
