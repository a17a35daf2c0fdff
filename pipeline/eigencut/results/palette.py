"""The colours of clusters, which are the same in reports, drawings and exported graphs."""

# By falling size, so that the largest clusters never share one.
PALETTE = (
    "#2b66b1", "#ee8420", "#2f9e55", "#d43d3d", "#8a5cc2", "#1fb5c4",
    "#8c5a3c", "#e570b8", "#b3b020", "#243247", "#8fb8ee", "#f5c04a",
    "#8fd48a", "#f59f94", "#c4a8e6", "#0d6b66", "#8f1d56", "#5f6f1a",
)  # fmt: skip
NO_CLUSTER = "#9aa3b0"
INK = "#1c2430"


def colour(rank: int) -> str:
    """Of the cluster with that place by falling size. -1 is none."""
    return PALETTE[rank % len(PALETTE)] if rank >= 0 else NO_CLUSTER


def channels(shade: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(shade[1:]))


def ink_on(shade: str) -> str:
    red, green, blue = channels(shade)
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 155 else "#fff"
