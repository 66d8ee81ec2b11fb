"""Prints how many looks a generated trace has, and their worst errors against Skyfield.

Arguments: the TLE file, the trace, its start in UTC, and the latitude and longitude.
"""

import json
import sys
from datetime import UTC, datetime, timedelta

import pandas
from skyfield.api import load, wgs84

elements, trace, start, latitude, longitude = sys.argv[1:]
satellites = {str(each.model.satnum): each for each in load.tle_file(elements)}
table = pandas.read_csv(trace, comment="#", index_col="time")
start = datetime.fromisoformat(start).replace(tzinfo=UTC)
place, clock = wgs84.latlon(float(latitude), float(longitude)), load.timescale(builtin=True)
looks, degrees, km = 0, 0.0, 0.0
for name in (column for column in table if ":" not in column):
    rows = table[[f"{name}:elevation", f"{name}:range_km"]].dropna()
    times = clock.from_datetimes([start + timedelta(seconds=second) for second in rows.index])
    elevation, _, distance = (satellites[name] - place).at(times).altaz()
    degrees = max(degrees, abs(elevation.degrees - rows.iloc[:, 0]).max())
    km = max(km, abs(distance.km - rows.iloc[:, 1]).max())
    looks += len(rows)
print(json.dumps({"looks": looks, "degrees": degrees, "km": km}))
