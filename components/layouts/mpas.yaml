# MPAS-Atmosphere init, restart and history files. Positions are in radians; level 1 is at the bottom.
lon: lonCell
lat: latCell
elevation: ter
area: areaCell
grid_hint: "Add the mesh, as in `grid: {file: init.nc}`."
staggered:
  - {dims: nEdges, lon: lonEdge, lat: latEdge}
  - {dims: nVertices, lon: lonVertex, lat: latVertex}

variables:
  - [theta, rho, qv, u, w, uReconstructZonal, uReconstructMeridional, surface_pressure]
  - [temperature, spechum]
roles:
  air_temperature: temperature
  air_potential_temperature: theta
  specific_humidity: spechum
  humidity_mixing_ratio: qv
  eastward_wind: uReconstructZonal
  northward_wind: uReconstructMeridional
  surface_temperature: skintemp
  surface_snow_thickness: snowh
  surface_snow_amount: snow
  soil_temperature: tslb
units: {
  lonEdge: radians, latEdge: radians, lonVertex: radians, latVertex: radians,
  theta: K, temperature: K, rho: kg m-3, qv: kg kg-1, spechum: kg kg-1, u: m s-1, w: m s-1,
  uReconstructZonal: m s-1, uReconstructMeridional: m s-1,
  surface_pressure: Pa, pressure: Pa, pressure_p: Pa, pressure_base: Pa, zgrid: m, ter: m,
}

# The model's constants: R = 287 and Rv = 461.6 J/(kg K), cp = 7R/2. rho is the density of dry air.
derived:
  pressure:
    formula:
      - pressure_base + pressure_p
      - 1e5 * (287 * rho * theta * (1 + 461.6 / 287 * qv) / 1e5) ** 1.4
    units: Pa
  temperature: {formula: theta * (pressure / 1e5) ** (2 / 7), units: K}
  spechum: {formula: qv / (1 + qv), units: kg kg-1}
  surface_altitude: {formula: first(zgrid), units: m}
vertical:
  pressure: pressure
  height: [mid(zgrid), zgrid]
surface: first
soil: [tslb, smois, sh2o]

# In order: the model's variables follow analysed temperature and humidity, the gas law is restored, and any
# stored diagnostics follow the model's variables.
constraints:
  - {type: diagnosed, optional: true, variable: qv, min: 0, formula: spechum / (1 - spechum)}
  - type: diagnosed
    optional: true
    variable: theta
    when: temperature
    formula:
      - temperature * (1e5 / (pressure_base + pressure_p)) ** (2 / 7)
      - temperature * (1e5 / pressure) ** (2 / 7)
  - type: diagnosed
    optional: true
    variable: rho
    when: [theta, temperature, qv, spechum, pressure_p, pressure]
    formula:
      - 1e5 * ((pressure_base + pressure_p) / 1e5) ** (5 / 7) / (287 * theta * (1 + 461.6 / 287 * qv))
      - 1e5 * (pressure / 1e5) ** (5 / 7) / (287 * theta * (1 + 461.6 / 287 * qv))
  - type: diagnosed
    optional: true
    variable: pressure_p
    when: rho
    formula: &gas_law 1e5 * (287 * rho * theta * (1 + 461.6 / 287 * qv) / 1e5) ** 1.4
  - type: diagnosed
    optional: true
    variable: pressure
    when: [rho, pressure_p]
    formula: [pressure_base + pressure_p, *gas_law]
  - type: diagnosed
    optional: true
    variable: temperature
    when: [theta, rho, pressure_p]
    formula:
      - theta * ((pressure_base + pressure_p) / 1e5) ** (2 / 7)
      - theta * (pressure / 1e5) ** (2 / 7)
  - {type: diagnosed, optional: true, variable: spechum, min: 0, formula: qv / (1 + qv)}
