# NEMO restarts and XIOS output. C grid; level 1 is on top. Restarts hold zeros on land: their masks and depths
# come from mesh_mask.nc.
lon: [glamt, nav_lon, nav_lon_grid_T]
lat: [gphit, nav_lat, nav_lat_grid_T]
mask: [tmask, tmaskutil, top_level]
area: [e1e2t, area]
grid_hint: "Add `grid: {file: mesh_mask.nc}`."
staggered:
  - along: x
    variables: [un, ub, uo, uoce, uos, vozocrtx, u_ice, ssu_m]
    lon: [glamu, nav_lon_grid_U]
    lat: [gphiu, nav_lat_grid_U]
    mask: umask
  - along: y
    variables: [vn, vb, vo, voce, vos, vomecrty, v_ice, ssv_m]
    lon: [glamv, nav_lon_grid_V]
    lat: [gphiv, nav_lat_grid_V]
    mask: vmask

variables:
  # Both levels of the leapfrog scheme, so that the analysis does not excite its computational mode.
  - [tn, tb, sn, sb, un, ub, vn, vb, sshn, sshb, a_i]
  - [thetao, toce, votemper, so, soce, vosaline, uo, uoce, vozocrtx, vo, voce, vomecrty,
     zos, ssh, sossheig, tos, sst, sosstsst, sos, sss, sosaline, siconc]
roles:
  sea_water_potential_temperature: [tn, thetao, toce, votemper]
  sea_water_salinity: [sn, so, soce, vosaline]
  sea_surface_temperature: [tos, sst, sosstsst]
  sea_surface_height_above_geoid: [sshn, zos, ssh, sossheig]
  sea_ice_area_fraction: [a_i, siconc]
  sea_water_x_velocity: [un, uo, uoce, vozocrtx]
  sea_water_y_velocity: [vn, vo, voce, vomecrty]
  cell_thickness: [e3t_n, e3t]
units:
  {tn: degC, tb: degC, sn: psu, sb: psu, un: m s-1, ub: m s-1, vn: m s-1, vb: m s-1, sshn: m, sshb: m, a_i: "1"}

vertical:
  depth: [above(cell_thickness), gdept_0, gdept_1d, above(e3t_0), above(e3t_1d)]
surface: first
