#!/bin/sh
# Makes a private authority, the broker's certificate, a password for each account in mosquitto/acl, and an HTTP token.
# What exists is kept: run it again after adding an account, or after removing a file that should be renewed.
set -eu
[ $# -ge 2 ] || { echo "Usage: $0 FOLDER HOST...   with every name and address by which clients reach the broker" >&2; exit 2; }
acl=$(cd "$(dirname "$0")" && pwd)/mosquitto/acl
mkdir -p "$1"
chmod 700 "$1"
cd "$1"
shift

new_key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
[ -f ca.pem ] || openssl req -x509 $new_key -days 7300 -subj "/CN=replan authority" -keyout ca.key -out ca.pem \
    -addext keyUsage=critical,keyCertSign

if [ ! -f broker.pem ]; then
    names=
    for host; do
        case $host in
            *:*) names=$names,IP:$host ;;
            *[!0-9.]*) names=$names,DNS:$host ;;
            *) names=$names,IP:$host ;;
        esac
    done
    openssl req -x509 $new_key -days 1825 -subj "/CN=replan broker" -keyout broker.key -out broker.pem \
        -CA ca.pem -CAkey ca.key -addext "subjectAltName=${names#,}" -addext basicConstraints=critical,CA:false
fi

[ -f http.token ] || openssl rand -hex 24 >http.token

# In Mosquitto's salted SHA-512 form, which is enough for random passwords, and needs no mosquitto_passwd.
sed -n 's/^user  *//p' "$acl" | tr -d '\r' | while read -r user; do
    [ -f "$user.password" ] || openssl rand -hex 24 >"$user.password"
    salt=$(openssl rand -hex 6)
    hash=$(printf %s%s "$(cat "$user.password")" "$salt" | openssl dgst -sha512 -binary | openssl base64 -A)
    printf '%s:$6$%s$%s\n' "$user" "$(printf %s "$salt" | openssl base64 -A)" "$hash"
done >passwords

# The folder keeps others out. Containers mount single files, and read them as users of their own.
chmod 644 -- *.password broker.key http.token passwords
echo "The secrets are in $PWD. Give each client ca.pem and its own password."
