# MOM6 restarts and diagnostics, with CICE restarts beside them. C grid; layer 1 is on top.
# Positions come from soca_gridspec.nc, ocean_geometry.nc or ocean_static.nc. Without one, the restart's own
# axes serve, which are only nominal on a tripolar grid.
lon: [lon, geolon, TLON, lonh, xh]
lat: [lat, geolat, TLAT, lath, yh]
mask: [mask2d, wet, tmask]
area: [area, Ah, areacello, area_t, tarea]
grid_hint: "CICE restarts hold none: add `grid: {file: soca_gridspec.nc}`."
staggered:
  - along: x
    dims: [lonq, xq]
    lon: [lonu, geolonu, geolon_u]
    lat: [latu, geolatu, geolat_u]
    mask: [mask2du, wet_u]
  - along: y
    dims: [latq, yq]
    lon: [lonv, geolonv, geolon_v]
    lat: [latv, geolatv, geolat_v]
    mask: [mask2dv, wet_v]
  - {variables: [uvel, vvel, uvel_h, vvel_h], lon: ULON, lat: ULAT}

variables:
  - [Temp, Salt, u, v, ave_ssh, aicen, temp, salt, thetao, so, uo, vo, SSH, zos, aice, aice_h]
roles:
  sea_water_potential_temperature: [Temp, temp, thetao]
  sea_water_salinity: [Salt, salt, so]
  cell_thickness: [h, thkcello]
  sea_surface_height_above_geoid: [ave_ssh, SSH, zos]
  sea_ice_area_fraction: [aicen, aice, aice_h]
  sea_water_x_velocity: [u, uo]
  sea_water_y_velocity: [v, vo]
units:
  {Temp: degC, Salt: psu, h: m, u: m s-1, v: m s-1, ave_ssh: m, aicen: "1", vicen: m, vsnon: m, Tsfcn: degC}

surface: first
# Layers below the sea floor keep the regridding's least thickness, which is 1 mm by default.
vanished: 0.01
