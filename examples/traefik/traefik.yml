# Run it in this folder: traefik --configfile traefik.yml
global:
  checkNewVersion: false
  sendAnonymousUsage: false
entryPoints:
  gateway:
    address: 127.0.0.1:8080
providers:
  file:
    filename: gateway.yml
