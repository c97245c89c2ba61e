# WRF-ARW wrfinput and wrfout files. C grid; level 1 is at the bottom. T is potential temperature less 300 K,
# and P, PH and MU are departures from a base state. Winds follow the grid's axes.
lon: [XLONG, XLONG_M]
lat: [XLAT, XLAT_M]
elevation: [HGT, HGT_M]
grid_hint: "Add `grid: {file: wrfinput_d01}`."
staggered:
  - {dims: west_east_stag, along: x, lon: XLONG_U, lat: XLAT_U}
  - {dims: south_north_stag, along: y, lon: XLONG_V, lat: XLAT_V}

variables:
  - [T, THM, U, V, W, PH, MU, P, QVAPOR, PSFC, T2, Q2, U10, V10]
roles:
  humidity_mixing_ratio: QVAPOR
  x_wind: U
  y_wind: V
  surface_temperature: TSK
  surface_snow_thickness: SNOWH
  surface_snow_amount: SNOW
  soil_temperature: TSLB

derived:
  air_temperature: {formula: (T + 300) * ((P + PB) / 1e5) ** (2 / 7), units: K}
  specific_humidity: {formula: QVAPOR / (1 + QVAPOR), units: kg kg-1}
vertical:
  pressure: P + PB
  height: [mid(PH + PHB) / 9.81, (PH + PHB) / 9.81]
surface: first
soil: [TSLB, SMOIS, SH2O]

constraints:
  - type: diagnosed
    optional: true
    variable: T
    when: air_temperature
    formula: air_temperature * (1e5 / (P + PB)) ** (2 / 7)
  - {type: diagnosed, optional: true, variable: QVAPOR, min: 0, formula: specific_humidity / (1 - specific_humidity)}
