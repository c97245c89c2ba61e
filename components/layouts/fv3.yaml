# FV3 (UFS) restarts: fv_core, fv_tracer and sfc_data files for each of six tiles, or for one regional domain.
# Level 1 is on top. The restarts hold no positions.
tiled: true
lon: [geolon, grid_lont]
lat: [geolat, grid_latt]
elevation: [orog_filt, orog_raw, phis]
grid_hint: "FV3 restarts hold none: add the orography files, as in `grid: {file: C96_oro_data.tile*.nc}`."
# The D grid: u lies on the south and north faces of a cell, and v on the west and east.
staggered:
  - {variables: u, along: y}
  - {variables: v, along: x}

variables:
  - [T, delp, DELP, DZ, W, u, v, ua, va, sphum, o3mr]
  - [sulf, bc1, bc2, oc1, oc2, dust1, dust2, dust3, dust4, dust5, seas1, seas2, seas3, seas4, seas5]
  - snodl
  - snwdph
roles:
  air_temperature: T
  specific_humidity: sphum
  eastward_wind: ua
  northward_wind: va
  surface_temperature: [tsea, tsfc]
  surface_snow_thickness: [snodl, snwdph]
  surface_snow_amount: [weasdl, sheleg]
  soil_temperature: stc
  sea_ice_area_fraction: fice
units: {
  T: K, delp: Pa, DELP: Pa, DZ: m, W: m s-1, u: m s-1, v: m s-1, ua: m s-1, va: m s-1, phis: m2 s-2, ak: Pa,
  sphum: kg kg-1, liq_wat: kg kg-1, ice_wat: kg kg-1, o3mr: kg kg-1,
  sulf: ug kg-1, bc1: ug kg-1, bc2: ug kg-1, oc1: ug kg-1, oc2: ug kg-1,
  dust1: ug kg-1, dust2: ug kg-1, dust3: ug kg-1, dust4: ug kg-1, dust5: ug kg-1,
  seas1: ug kg-1, seas2: ug kg-1, seas3: ug kg-1, seas4: ug kg-1, seas5: ug kg-1,
  snwdph: mm, snodl: mm, sheleg: mm, weasdl: mm, tsea: K, tsfc: K, t2m: K, stc: K, fice: "1",
  orog_filt: m, orog_raw: m,
}

# Without fv_core.res.nc, which holds ak, the model's top is taken to be at 0 Pa.
derived:
  surface_air_pressure:
    formula: [first(ak) + total(air_pressure_thickness), total(air_pressure_thickness)]
    units: Pa
vertical:
  pressure: [first(ak) + above(air_pressure_thickness), above(air_pressure_thickness)]
  height: phis / 9.80665 + above(DZ) - total(DZ)
surface: last
soil: [stc, smc, slc, smoiseq, tiice, zsnsoxy, tsnoxy, snicexy, snliqxy]
