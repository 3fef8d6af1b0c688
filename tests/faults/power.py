"""Real directory disks under power loss: record the system calls, then keep only what they made durable.

A file's bytes are safe after its fsync, and a change to a folder after the folder's. Anything else may or may
not have reached the medium, in any order. Only a rename is atomic.
"""

import os
import shutil
from collections import defaultdict
from contextlib import contextmanager

import pytest

from .world import Killed

TOP = 0
FATES = ("lost", "names kept", "random")


def read_tree(path):
    """Folders as dicts and files as bytes. A disk's reserve holds nothing, and is left out."""
    tree = {}
    for entry in os.scandir(path):
        if entry.name != "reserve":
            tree[entry.name] = read_tree(entry.path) if entry.is_dir() else _read(entry.path)
    return tree


def _read(path):
    with open(path, "rb") as file:
        return file.read()


def write_tree(path, tree):
    shutil.rmtree(path, ignore_errors=True)
    os.mkdir(path)
    for name, content in tree.items():
        if isinstance(content, dict):
            write_tree(os.path.join(path, name), content)
        else:
            with open(os.path.join(path, name), "wb") as file:
                file.write(content)


class Journal:
    """All that is done below `top`, whose content at the start counts as durable.

    Files and folders are numbered nodes. An event is ("write", node, bytes), ("sync", node, None), or
    ("link", folder, {name: node or None}).
    """

    def __init__(self, top):
        self.top = os.path.realpath(top)
        self.events, self.folders, self._nodes, self._count = [], set(), {}, 0
        self._kill_at = None
        self._adopt(self.top, read_tree(self.top))
        self.start = len(self.events)

    def _adopt(self, path, content):
        node = self._new_node(os.stat(path), isinstance(content, dict))
        if isinstance(content, dict):
            names = {name: self._adopt(os.path.join(path, name), child) for name, child in content.items()}
            self.events.append(("link", node, names))
        else:
            self.events.append(("write", node, content))
        self.events.append(("sync", node, None))
        return node

    def _new_node(self, status, is_folder):
        node, self._count = self._count, self._count + 1
        self._nodes[status.st_dev, status.st_ino] = node
        if is_folder:
            self.folders.add(node)
        return node

    def _node(self, status):
        return self._nodes.get((status.st_dev, status.st_ino))

    def _entry(self, path, dir_fd):
        """The node of the folder that a path lies in (None if it is not watched), and the name there."""
        folder, name = os.path.split(os.fspath(path))
        return None if name == "reserve" else self._node(os.stat(folder or ".", dir_fd=dir_fd)), name

    @contextmanager
    def recording(self, kill_at=None):
        """Record one process, which dies instead of making event number `kill_at`."""
        self._kill_at = kill_at
        with pytest.MonkeyPatch.context() as patch:
            for name in ("open", "mkdir", "writev", "fsync", "rename", "unlink", "rmdir"):
                patch.setattr(os, name, self._wrap(getattr(self, f"_{name}"), getattr(os, name)))
            yield
        assert self.after_power_loss(len(self.events), "kept") == read_tree(self.top), (
            "a call went unrecorded"
        )

    def _wrap(self, recorder, real):
        def call(*arguments, **options):
            if self._kill_at is not None and len(self.events) >= self._kill_at:
                raise Killed
            return recorder(real, *arguments, **options)

        return call

    def _note(self, kind, node, detail=None):
        if node is not None:
            self.events.append((kind, node, detail))

    def _created(self, path, dir_fd, is_folder):
        (folder, name), status = self._entry(path, dir_fd), os.stat(path, dir_fd=dir_fd)
        if folder is None:
            self._nodes.pop((status.st_dev, status.st_ino), None)  # An inode may be used again.
        else:
            self._note("link", folder, {name: self._new_node(status, is_folder)})

    def _open(self, real, path, flags, mode=0o777, *, dir_fd=None):
        descriptor = real(path, flags, mode, dir_fd=dir_fd)
        if flags & os.O_CREAT:
            self._created(path, dir_fd, is_folder=False)
        return descriptor

    def _mkdir(self, real, path, mode=0o777, *, dir_fd=None):
        real(path, mode, dir_fd=dir_fd)
        self._created(path, dir_fd, is_folder=True)

    def _writev(self, real, descriptor, buffers):
        written = real(descriptor, buffers)
        self._note("write", self._node(os.fstat(descriptor)), b"".join(buffers)[:written])
        return written

    def _fsync(self, _, descriptor):
        self._note("sync", self._node(os.fstat(descriptor)))

    def _rename(self, real, source, target, *, src_dir_fd=None, dst_dir_fd=None):
        (folder, old), (same, new) = self._entry(source, src_dir_fd), self._entry(target, dst_dir_fd)
        assert folder == same
        node = self._node(os.stat(source, dir_fd=src_dir_fd))
        real(source, target, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)
        self._note("link", folder, {old: None, new: node})

    def _unlink(self, real, path, *, dir_fd=None):
        folder, name = self._entry(path, dir_fd)
        real(path, dir_fd=dir_fd)
        self._note("link", folder, {name: None})

    _rmdir = _unlink

    def after_power_loss(self, moment, fate, chance=None):
        """The tree that is left if power fails after `moment` events. `fate` is that of the unsynced ones."""
        events = self.events[:moment]
        synced = {node: index for index, (kind, node, _) in enumerate(events) if kind == "sync"}
        names, contents = defaultdict(dict), defaultdict(bytes)
        for index, (kind, node, detail) in enumerate(events):
            safe = index < synced.get(node, 0) or fate == "kept"
            lucky = fate == "random" and chance.random() < 0.5
            if kind == "link" and (safe or lucky or fate == "names kept"):
                names[node].update(detail)
            elif kind == "write" and (safe or lucky):
                contents[node] += (
                    detail if safe else detail[: chance.randint(0, len(detail))].ljust(len(detail), b"\0")
                )

        def tree(node):
            if node not in self.folders:
                return contents[node]
            return {name: tree(child) for name, child in names[node].items() if child is not None}

        return tree(TOP)
