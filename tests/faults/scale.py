"""The tests have a quick form and a long one."""

import os


def scaled(quick, long):
    return long if os.environ.get("KPLUSM_LONG_TESTS") else quick
