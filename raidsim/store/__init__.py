"""The array's protocol: finding the disks, reading a snapshot, and committing changes."""
