"""Reading back what is on the axes."""

import numpy as np
from matplotlib.figure import Figure

import jaxsurv as js


def plot(result, **options):
    return js.plot(result, Figure().subplots(), **options)


def artists(ax, gid):
    return [each for each in ax.get_children() if each.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def height(line, times):
    """Where the line passes, as it is drawn, at times at which it does not jump."""
    return np.interp(times, *line.get_path().vertices.T)


def limits(band, times):
    """The lower and upper edges of a band, [times, 2]."""
    (path,) = band.get_paths()
    x, y = path.vertices.T
    found = []
    for time in times:
        k = np.flatnonzero((x[:-1] <= time) != (x[1:] <= time))
        found.append(np.sort(y[k] + (y[k + 1] - y[k]) * (time - x[k]) / (x[k + 1] - x[k])))
    return np.array(found)


def at_risk(ax):
    """A dict of the counts by time, for each row of the table."""
    rows = {}
    for text in artists(ax, "at risk"):
        if text.get_annotation_clip():
            rows.setdefault(text.xyann[1], {})[text.xy[0]] = int(text.get_text().replace(",", ""))
    return list(rows.values())
