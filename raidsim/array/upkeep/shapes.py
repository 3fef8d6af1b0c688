"""An array's shape, which is its layout and placement: from what a user asks for, and what fits into it."""

from collections.abc import Iterable, Mapping, Sequence

from erasure.layout import Layout

from ...errors import InvalidInput
from ..packs.placement import has_right_layout, misplaced_shards
from ..packs.pool import Shape
from ..records.members import MAX_ARRAY_DISKS, MAX_DOMAIN_LENGTH, Member
from ..records.pack import KINDS, Pack
from ..records.root import Placement, Root

Level = str | int | Layout


def width_of(level: Level | None) -> int | None:
    """The disks of one stripe, if the level says so by itself, as K+M does and raid6 does not."""
    if isinstance(level, Layout):
        return level.n
    return Layout.parse(level).n if level is not None and "+" in Layout.normalize(level) else None


def shape_for(level: Level | None, survive: int | None, disks: int | None) -> tuple[Layout, Placement]:
    """The layout and the placement on so many disks. With more disks than its width, a level makes a pool."""
    if (level is None) == (survive is None):
        raise InvalidInput("give either a level or the number of failed disks to survive")
    if disks is not None and disks > MAX_ARRAY_DISKS:
        raise InvalidInput(f"an array cannot have {disks} disks: the limit is {MAX_ARRAY_DISKS}")
    if level is None:
        if type(survive) is not int or survive < 0:
            raise InvalidInput(f"the number of failed disks to survive must be 0 or more, not {survive!r}")
        if disks is None or disks <= survive:
            raise InvalidInput(
                f"a pool that survives {survive} failed disks needs at least {survive + 1} disks"
            )
        return Shape.widest(survive, disks).layout, "widest"
    width = width_of(level)
    is_pool = width is not None and disks is not None and disks > width
    layout = Layout.parse(level, None if is_pool else disks)
    if layout.kind not in KINDS:
        raise InvalidInput(f"an array cannot be {layout}: its format has no record for that level")
    if layout.n > MAX_ARRAY_DISKS:
        raise InvalidInput(f"an array cannot be {layout}: the limit is {MAX_ARRAY_DISKS} disks")
    return layout, "fixed" if is_pool else "ordered"


def can_place(layout: Layout, placement: Placement, members: Iterable[Member]) -> bool:
    """Whether a stripe fits on the members that stay, with no more shards in one failure domain than it can lose."""
    staying = [member for member in members if not member.leaving]
    if placement == "ordered":
        return len(staying) >= layout.n
    shape = Shape(layout, varies=placement == "widest")
    return len(shape.choose(staying, {member.seat: 1 for member in staying})) >= shape.fewest_disks


def require_placeable(layout: Layout, placement: Placement, members: Iterable[Member]) -> None:
    """Refuse members on which no stripe can be placed."""
    if not can_place(layout, placement, members):
        shape = Shape(layout, varies=placement == "widest")
        raise InvalidInput(
            f"there are too few failure domains: a stripe needs {shape.fewest_disks} disks, and can lose at most "
            f"{shape.most_per_domain} of them together"
        )


def is_out_of_shape(root: Root, pack: Pack) -> bool:
    """Whether a pack is in another layout, or has a misplaced shard that no replacement disk is to take over."""
    if not has_right_layout(root, pack):
        return True
    return any(root.heir_of(pack.seat_at(at)) is None for at in misplaced_shards(root, pack))


def check_domain(name: str | None) -> None:
    """Refuse a name that a failure domain cannot have."""
    if name is not None and (not isinstance(name, str) or not 0 < len(name) <= MAX_DOMAIN_LENGTH):
        raise InvalidInput(f"the name of a failure domain is text of 1 to {MAX_DOMAIN_LENGTH} characters")


def domains_by_location(
    domains: Mapping[str, Iterable[str | int]], locations: Sequence[str]
) -> dict[str, str]:
    """The domain of each location that has one. A disk is given by its slot, its location, or a folder above it."""
    found: dict[str, str] = {}
    for name, disks in domains.items():
        check_domain(name)
        for disk in disks:
            if isinstance(disk, int):
                matches = list(locations[disk : disk + 1]) if disk >= 0 else []
            else:
                matches = [at for at in locations if at == disk or at.startswith(disk.rstrip("/") + "/")]
            if not matches:
                raise InvalidInput(f"the domain {name!r} names {disk}, which is none of the disks")
            for location in matches:
                if found.setdefault(location, name) != name:
                    raise InvalidInput(f"{location} is in two domains, {found[location]!r} and {name!r}")
    return found
