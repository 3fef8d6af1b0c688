"""The floor for work on files: a program that only reads, writes and syncs as many bytes, on one thread.

python plain.py BYTES_TO_READ BYTES_TO_WRITE OUTPUT_FOLDER OUTPUTS INPUT...
"""

import mmap
import os
import sys

CHUNK = 1 << 20


def aligned_buffer(size: int = CHUNK) -> memoryview:
    """A large bytearray starts 16 bytes into a page, and a Zen 3 reads into that at a quarter of its speed."""
    return memoryview(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE))


def main(to_read: int, to_write: int, folder: str, outputs: int, inputs: list[str]) -> None:
    buffer = aligned_buffer()
    files = [os.open(f"{folder}/{index}", os.O_WRONLY | os.O_CREAT) for index in range(outputs)]
    read = written = 0
    for path in inputs:
        with open(path, "rb", buffering=0) as source:
            while read < to_read and (count := source.readinto(buffer)):
                read += count
                while written < to_write * min(read, to_read) // to_read:
                    written += os.write(files[written // CHUNK % outputs], buffer[: to_write - written])
    if (read >= to_read, written >= to_write) != (True, True):
        sys.exit("the inputs are too short")
    for file in files:
        os.fsync(file)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], int(sys.argv[4]), sys.argv[5:])
