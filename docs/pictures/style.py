"""What the pictures share: their width, type and colours."""

from matplotlib.figure import Figure

#: In points. Type of the size SMALL is 10 px high when a picture is shown 360 px wide.
WIDTH = 468
SMALL, NORMAL = 13, 15

INK, GREY, BLUE, ORANGE = "#1f2933", "#6b7580", "#0b66c3", "#c2570c"
PALE_BLUE, PALE_YELLOW = "#e3eefa", "#ffe3a3"

STYLE = {
    "font.size": SMALL,
    "text.color": INK,
    "axes.titlesize": NORMAL,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "savefig.facecolor": "white",
    "svg.hashsalt": "pr-models",  # so that the same picture gives the same file
}


def canvas(height):
    """Invisible axes that fill a new figure. Their unit is the point, from the bottom left."""
    axes = Figure(figsize=(WIDTH / 72, height / 72)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, WIDTH), ylim=(0, height))
    axes.set_axis_off()
    return axes


def write(axes, at, text, **options):
    return axes.text(*at, text, **{"ha": "center", "va": "center"} | options)
