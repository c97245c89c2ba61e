# GEOS history files on the cubed sphere, (time, lev, nf, Ydim, Xdim). Xdim and Ydim carry degrees as their
# units, but are not the positions.
lon: lons
lat: lats
elevation: [PHIS, phis]
area: [AREA, area]
grid_hint: "Add `grid: {file: ...}`, with a history file that holds `lons` and `lats`."

variables:
  - [T, U, V, QV, Q, PS, DELP, TS, t, ua, va, q, ps, delp, ts]
roles:
  air_temperature: [T, t]
  specific_humidity: [QV, Q, q]
  eastward_wind: [U, ua]
  northward_wind: [V, va]

# The model's top is at 1 Pa. Files on pressure levels have neither variable, and use their axis.
vertical:
  pressure: [PL, mid(PLE), PLE, 1 + above(air_pressure_thickness)]
surface: last
constraints:
  - {type: diagnosed, optional: true, variable: surface_air_pressure, formula: total(air_pressure_thickness)}
