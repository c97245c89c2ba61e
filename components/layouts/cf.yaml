# Files that describe themselves, by CF attributes or by the usual names. Every other layout extends this one.
elevation: [elevation, orog, orography, terrain, topography, HGT, PHIS]
area: [area, cell_area, areacella, areacello]
rossby_radius: rossby_radius

# A variable's standard_name comes first; these names count only for variables that have none.
roles:
  air_temperature: []
  specific_humidity: [hus, sphum, spfh]
  relative_humidity: [hur]
  surface_air_pressure: [ps, PS, sp, psfc, PSFC, surface_pressure]
  surface_temperature: [ts, TS, skt, skin_temperature]
  air_pressure_thickness: [delp, DELP]
  eastward_wind: []
  northward_wind: []
  sea_water_potential_temperature: [thetao]
  sea_water_temperature: []
  sea_surface_temperature: [sst, SST, tos]
  sea_water_salinity: [so, salt, SALT, salinity]
  cell_thickness: [thkcello]
  sea_surface_height_above_geoid: [ssh, SSH, zos, adt]
  sea_ice_area_fraction: [siconc, aice]
  surface_snow_thickness: [snow_depth, snd]
  surface_snow_amount: [swe, snw]
  soil_temperature: [tsl]

units: {lonCell: radians, latCell: radians}

vertical:
  pressure:
    - first(ak) + above(air_pressure_thickness)
    - mid(ak) + mid(bk) * surface_air_pressure
  depth: above(cell_thickness)
vanished: 0.001
