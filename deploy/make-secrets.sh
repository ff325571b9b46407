#!/bin/sh
# Tokens and a self-signed certificate for compose.yaml. It stops rather than replace any.
set -eu
folder="${1:-$(dirname "$0")/secrets}"
mkdir -m 700 "$folder"
cd "$folder"
openssl rand -hex 32 > ray-token
openssl rand -hex 32 > provider-token
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 \
    -subj /CN=provider -addext subjectAltName=DNS:provider -keyout provider-key -out provider-cert
chmod 644 ./*  # The containers' user must read them; the folder keeps everyone else out.
