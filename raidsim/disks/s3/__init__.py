"""Disks on S3 and on servers that speak it. Only `bucket` and `disk` need the s3 extra."""
