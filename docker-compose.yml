# Written by `tieline deploy t118d10 --compose DIR --physics ac`.
# `docker compose up` starts the federation, runs a round and prints the links. Each operator's
# container is given its own files, tokens and key, and nobody else's.
# Put your changes in docker-compose.override.yml, which that command leaves alone.

x-job: &job
  image: "tieline.invalid/t118d10:155a5a5f2491"
  pull_policy: never
  user: "10001:10001"
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  mem_limit: 512m

x-operator: &operator
  <<: *job
  restart: unless-stopped
  depends_on:
    tokens: {condition: service_completed_successfully}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        import http.client, os
        service = http.client.HTTPConnection("127.0.0.1", int(os.environ["TIELINE_PORT"]))
        service.request("GET", "/healthz")
        raise SystemExit(service.getresponse().status != 200)
    interval: 10s
    timeout: 10s
    start_period: 5m

x-settings: &settings
  TIELINE_HOST: 0.0.0.0
  TIELINE_PORT: "8000"
  TIELINE_STATE_DIR: /state

# The DSOs share this machine's cores through the empty lock files in /slots.
x-dso-settings: &dso-settings
  <<: *settings
  TIELINE_PHYSICS: ac
  TIELINE_SLOTS_DIR: /slots

services:
  # It alone builds the image, and every other service waits for it. The image's tag is the digest
  # of its sources, so it is built only when they have changed.
  tokens:
    <<: *job
    pull_policy: never
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        OPERATORS: "tso dso-01 dso-02 dso-03 dso-04 dso-05 dso-06 dso-07 dso-08 dso-09 dso-10"
        EXTRAS: ""
    network_mode: none
    command:
      - python
      - -m
      - tieline_cli.compose
      - tokens
      - /secrets
      - dso-01=http://127.0.0.1:8001
      - dso-02=http://127.0.0.1:8002
      - dso-03=http://127.0.0.1:8003
      - dso-04=http://127.0.0.1:8004
      - dso-05=http://127.0.0.1:8005
      - dso-06=http://127.0.0.1:8006
      - dso-07=http://127.0.0.1:8007
      - dso-08=http://127.0.0.1:8008
      - dso-09=http://127.0.0.1:8009
      - dso-10=http://127.0.0.1:8010
    volumes:
      - tso-secrets:/secrets/tso
      - dso-01-secrets:/secrets/dso-01
      - dso-02-secrets:/secrets/dso-02
      - dso-03-secrets:/secrets/dso-03
      - dso-04-secrets:/secrets/dso-04
      - dso-05-secrets:/secrets/dso-05
      - dso-06-secrets:/secrets/dso-06
      - dso-07-secrets:/secrets/dso-07
      - dso-08-secrets:/secrets/dso-08
      - dso-09-secrets:/secrets/dso-09
      - dso-10-secrets:/secrets/dso-10

  first-round:
    <<: *job
    command:
      - python
      - -m
      - tieline_cli.compose
      - first-round
      - /secrets/tso
      - http://tso:8000
      - http://127.0.0.1:8000
    volumes:
      - tso-secrets:/secrets/tso:ro
    depends_on:
      tso: {condition: service_healthy}
      dso-01: {condition: service_healthy}
      dso-02: {condition: service_healthy}
      dso-03: {condition: service_healthy}
      dso-04: {condition: service_healthy}
      dso-05: {condition: service_healthy}
      dso-06: {condition: service_healthy}
      dso-07: {condition: service_healthy}
      dso-08: {condition: service_healthy}
      dso-09: {condition: service_healthy}
      dso-10: {condition: service_healthy}

  tso:
    <<: *operator
    command: [tieline, serve, tso, /case/tso.toml]
    ports: ["127.0.0.1:8000:8000"]
    labels: {tieline.files: "793fea475beb"}
    mem_limit: 1104m
    environment:
      <<: *settings
      TIELINE_SECRETS_DIR: /secrets/tso
      TIELINE_DSO_URLS: >-
        {"dso-01": "http://dso-01:8000",
        "dso-02": "http://dso-02:8000",
        "dso-03": "http://dso-03:8000",
        "dso-04": "http://dso-04:8000",
        "dso-05": "http://dso-05:8000",
        "dso-06": "http://dso-06:8000",
        "dso-07": "http://dso-07:8000",
        "dso-08": "http://dso-08:8000",
        "dso-09": "http://dso-09:8000",
        "dso-10": "http://dso-10:8000"}
    volumes:
      - ./services/tieline_federation/cases/t118d10/tso.toml:/case/tso.toml:ro
      - ./services/tieline_federation/cases/t118d10/pglib_opf_case118_ieee.m:/case/pglib_opf_case118_ieee.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - tso-secrets:/secrets/tso:ro
      - tso-state:/state

  dso-01:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-01.toml]
    ports: ["127.0.0.1:8001:8000"]
    labels: {tieline.files: "d166fc3a355b"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-01}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-01.toml:/case/dso-01.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-01-secrets:/secrets/dso-01:ro
      - dso-01-state:/state
      - slots:/slots

  dso-02:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-02.toml]
    ports: ["127.0.0.1:8002:8000"]
    labels: {tieline.files: "716f890585f2"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-02}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-02.toml:/case/dso-02.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-02-secrets:/secrets/dso-02:ro
      - dso-02-state:/state
      - slots:/slots

  dso-03:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-03.toml]
    ports: ["127.0.0.1:8003:8000"]
    labels: {tieline.files: "8b70656bc4b4"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-03}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-03.toml:/case/dso-03.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-03-secrets:/secrets/dso-03:ro
      - dso-03-state:/state
      - slots:/slots

  dso-04:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-04.toml]
    ports: ["127.0.0.1:8004:8000"]
    labels: {tieline.files: "c232c936ffa6"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-04}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-04.toml:/case/dso-04.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-04-secrets:/secrets/dso-04:ro
      - dso-04-state:/state
      - slots:/slots

  dso-05:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-05.toml]
    ports: ["127.0.0.1:8005:8000"]
    labels: {tieline.files: "59393d8fb067"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-05}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-05.toml:/case/dso-05.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-05-secrets:/secrets/dso-05:ro
      - dso-05-state:/state
      - slots:/slots

  dso-06:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-06.toml]
    ports: ["127.0.0.1:8006:8000"]
    labels: {tieline.files: "6d9171a7307a"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-06}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-06.toml:/case/dso-06.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-06-secrets:/secrets/dso-06:ro
      - dso-06-state:/state
      - slots:/slots

  dso-07:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-07.toml]
    ports: ["127.0.0.1:8007:8000"]
    labels: {tieline.files: "006104a42ca8"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-07}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-07.toml:/case/dso-07.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-07-secrets:/secrets/dso-07:ro
      - dso-07-state:/state
      - slots:/slots

  dso-08:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-08.toml]
    ports: ["127.0.0.1:8008:8000"]
    labels: {tieline.files: "b5acd4be3503"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-08}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-08.toml:/case/dso-08.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-08-secrets:/secrets/dso-08:ro
      - dso-08-state:/state
      - slots:/slots

  dso-09:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-09.toml]
    ports: ["127.0.0.1:8009:8000"]
    labels: {tieline.files: "ead41dfaa9d8"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-09}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-09.toml:/case/dso-09.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-09-secrets:/secrets/dso-09:ro
      - dso-09-state:/state
      - slots:/slots

  dso-10:
    <<: *operator
    command: [tieline, serve, dso, /case/dso-10.toml]
    ports: ["127.0.0.1:8010:8000"]
    labels: {tieline.files: "94bef4cf12ae"}
    mem_limit: 1024m
    environment: {<<: *dso-settings, TIELINE_SECRETS_DIR: /secrets/dso-10}
    volumes:
      - ./services/tieline_federation/cases/t118d10/dso-10.toml:/case/dso-10.toml:ro
      - ./services/tieline_federation/cases/t118d10/case69.m:/case/case69.m:ro
      - ./services/tieline_federation/cases/t118d10/profiles.csv:/case/profiles.csv:ro
      - dso-10-secrets:/secrets/dso-10:ro
      - dso-10-state:/state
      - slots:/slots

volumes:
  slots:
  tso-secrets:
  tso-state:
  dso-01-secrets:
  dso-01-state:
  dso-02-secrets:
  dso-02-state:
  dso-03-secrets:
  dso-03-state:
  dso-04-secrets:
  dso-04-state:
  dso-05-secrets:
  dso-05-state:
  dso-06-secrets:
  dso-06-state:
  dso-07-secrets:
  dso-07-state:
  dso-08-secrets:
  dso-08-state:
  dso-09-secrets:
  dso-09-state:
  dso-10-secrets:
  dso-10-state:
