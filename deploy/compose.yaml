# replan with Mosquitto. In this folder:
#   ./make-secrets.sh secrets localhost && docker compose up -d
services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    command: mosquitto -c /etc/mosquitto/mosquitto.conf
    restart: unless-stopped
    ports:
      - "127.0.0.1:8883:8883" # to let the plant in, put this host's address first
    volumes:
      - ./mosquitto/mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./mosquitto/acl:/etc/mosquitto/acl:ro
      - ./compose/listeners.conf:/etc/mosquitto/listeners/listeners.conf:ro
      - ./secrets/passwords:/etc/mosquitto/secrets/passwords:ro
      - ./secrets/broker.pem:/etc/mosquitto/secrets/broker.pem:ro
      - ./secrets/broker.key:/etc/mosquitto/secrets/broker.key:ro
      - sessions:/mosquitto/data # the image gives this folder to the broker's user
      - sessions:/var/lib/mosquitto
    security_opt: ["no-new-privileges:true"]
    logging: &logging
      driver: local

  replan:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto]
    restart: unless-stopped
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - ./compose:/etc/replan:ro
      - ./secrets/replan.password:/run/secrets/replan.password:ro
      - ./secrets/http.token:/run/secrets/http.token:ro
      - store:/var/lib/replan
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: *logging

volumes:
  sessions:
  store:
