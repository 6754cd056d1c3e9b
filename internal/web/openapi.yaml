openapi: 3.0.3
info:
  title: brd
  version: "1"
  description: |
    The HTTP API of brd, a border router for IEEE 802.15.4 meshes. No answer holds a key or a joining code.
    Later releases may add routes, fields and states, so ignore those that you do not know.
    Names, services and the details of events come from nodes: treat them as untrusted text.
servers:
  - url: /
security: []

paths:
  /brd/v1/status:
    get:
      operationId: getStatus
      summary: The state of each network, its radio and the LAN
      parameters: [$ref: "#/components/parameters/network"]
      responses:
        "200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/nodes:
    get:
      operationId: listNodes
      summary: The members of the mesh, this host included
      parameters: [$ref: "#/components/parameters/network", $ref: "#/components/parameters/quiet"]
      responses:
        "200": {description: The nodes., content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Node"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/topology:
    get:
      operationId: getTopology
      summary: The same nodes as trees
      parameters: [$ref: "#/components/parameters/network", $ref: "#/components/parameters/quiet"]
      responses:
        "200":
          description: The roots. A node whose place is unknown is one too.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Branch"}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/traffic:
    get:
      operationId: getTraffic
      summary: Totals of frames, packets and errors, now and at each past minute
      parameters:
        - $ref: "#/components/parameters/network"
        - {name: minutes, in: query, description: How far to look back., schema: {type: integer, minimum: 0, maximum: 1440, default: 0}}
      responses:
        "200": {description: One item for each network., content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Traffic"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/events:
    get:
      operationId: listEvents
      summary: What has happened since the daemon started
      parameters: [$ref: "#/components/parameters/network"]
      responses:
        "200":
          description: At most 200 events of the networks and of the daemon itself, the latest first.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/ping:
    post:
      operationId: ping
      summary: Send one echo request to a listed node, and wait up to 8 seconds
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/PingRequest"}}}}
      responses:
        "200": {description: "The outcome, also if no reply came.", content: {application/json: {schema: {$ref: "#/components/schemas/PingResult"}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/dataset:
    get:
      operationId: getDatasets
      summary: A Thread network's datasets, without their secrets
      parameters: [$ref: "#/components/parameters/network"]
      responses:
        "200": {$ref: "#/components/responses/Datasets"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/dataset/join:
    post:
      operationId: joinDataset
      summary: Make this host alone leave for the network of a complete dataset
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Dataset"}
      responses:
        "200": {$ref: "#/components/responses/Datasets"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/dataset/change:
    post:
      operationId: changeDataset
      summary: Make the whole network take on changes after a delay
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Dataset"}
      responses:
        "200": {$ref: "#/components/responses/Datasets"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/repair:
    post:
      operationId: repair
      summary: Have every node of an RPL mesh choose its parent afresh
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      responses:
        "200": {description: The repair has begun., content: {application/json: {schema: {$ref: "#/components/schemas/Repaired"}}}}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/commission:
    get:
      operationId: getCommissioning
      summary: Who may join a Thread network, and who has tried
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      responses:
        "200": {$ref: "#/components/responses/Commissioning"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/commission/add:
    post:
      operationId: addJoiner
      summary: Allow a device to join
      description: Takes `joiner` and `code`, or `qr`, and `lifetime_s`. The device can join once `state` is `active`.
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Commission"}
      responses:
        "200": {$ref: "#/components/responses/Commissioning"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/commission/remove:
    post:
      operationId: removeJoiner
      summary: Take back a permission to join
      description: Takes `joiner`. A device that has joined stays.
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Commission"}
      responses:
        "200": {$ref: "#/components/responses/Commissioning"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/commission/energy:
    post:
      operationId: askForEnergy
      summary: Ask the routers how busy the channels are
      description: Takes `channels`. The answers gather in `survey`.
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Commission"}
      responses:
        "200": {$ref: "#/components/responses/Commissioning"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/commission/pan-id:
    post:
      operationId: askForPAN
      summary: Ask the routers where they hear a PAN ID
      description: Takes `pan_id` and `channels`. The answers gather in `survey`.
      security: [token: []]
      parameters: [$ref: "#/components/parameters/network"]
      requestBody: {$ref: "#/components/requestBodies/Commission"}
      responses:
        "200": {$ref: "#/components/responses/Commissioning"}
        default: {$ref: "#/components/responses/Error"}
  /brd/v1/openapi.yaml:
    get:
      operationId: getDescription
      summary: This description
      responses:
        "200": {description: The description., content: {application/yaml: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus
      responses:
        "200": {description: "The text format, version 0.0.4.", content: {text/plain: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "`sudo brd token` prints it."}

  parameters:
    network:
      name: network
      in: query
      description: A network's name, in any letter case. Without it, a route is about all networks, or the only one that fits.
      schema: {type: string}
    quiet:
      name: quiet
      in: query
      description: Send nothing on the air. Otherwise a Thread network asks its routers anew, for the next listing. Use it for polling.
      schema: {type: boolean, default: false}

  requestBodies:
    Commission: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/CommissionRequest"}}}}
    Dataset:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [tlvs]
            properties:
              tlvs: {type: string, description: The dataset's TLVs in hex.}
              delay_ms: {type: integer, description: For a change.}

  responses:
    Commissioning: {description: The commissioner's state., content: {application/json: {schema: {$ref: "#/components/schemas/Commissioning"}}}}
    Datasets: {description: The datasets as they now are., content: {application/json: {schema: {$ref: "#/components/schemas/Datasets"}}}}
    Error:
      description: |
        400 for a wrong request, 401 without the right token, 403 for an unknown host name or another site's page,
        404 for an unknown network or node, 409 if the network cannot do it now, 429 for too many pings,
        and 504 if a Thread leader stays silent.
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: {type: string, description: "The cause, for people to read."}

  schemas:
    Status:
      type: object
      required: [version, uptime_s, networks, counters]
      properties:
        version: {type: string}
        uptime_s: {type: integer}
        networks: {type: array, items: {$ref: "#/components/schemas/Network"}}
        lan: {$ref: "#/components/schemas/LAN"}
        servers: {type: array, items: {$ref: "#/components/schemas/Server"}}
        reload: {$ref: "#/components/schemas/Reload"}
        counters: {$ref: "#/components/schemas/Counters"}
    Reload:
      type: object
      description: The outcome of the latest reload.
      properties:
        error: {type: string, description: Why the file was refused. Nothing has changed then.}
        started: {type: array, items: {type: string}, description: Names of networks.}
        restarted: {type: array, items: {type: string}}
        stopped: {type: array, items: {type: string}}
        needs_restart: {type: array, items: {type: string}, description: The keys whose old values stay in force.}
        ignored: {type: array, items: {type: string}, description: Changes that a restart would not apply either.}
    Counters:
      type: object
      description: Counts by name. They start at zero with the daemon, or with their network.
      additionalProperties: {type: integer}
    Server:
      type: object
      description: One of the daemon's listeners.
      required: [protocol, address, listening]
      properties:
        protocol: {type: string}
        address: {type: string}
        listening: {type: boolean}
        fault: {type: string}
    LAN:
      type: object
      description: Absent on a host that is only a node.
      required: [state]
      properties:
        interface: {type: string}
        state: {type: string, description: "`soliciting` or `advertising`; or `down` or `silent`, for the reason in `cause`."}
        cause: {type: string}
        routes: {type: array, items: {type: string}, description: The prefixes of the meshes.}
        on_link_prefix: {type: string, description: Set while brd offers it.}
        deprecated_prefix: {type: string, description: Set while brd phases it out.}
        other_prefixes: {type: array, items: {type: string}, description: The usable on-link prefixes of other routers.}
        warnings: {type: array, items: {type: string}, description: Each names a fault and its cure.}
    Network:
      type: object
      required: [name, protocol, role, state, nodes, interface, channel, pan_id, secured, radio, counters]
      properties:
        name: {type: string}
        protocol: {type: string, description: As in the configuration.}
        role: {type: string, description: As in the configuration.}
        state: {type: string, description: "`disabled`, `no-radio`, `unconfigured` or `detached`; any other word is this host's place in a working mesh."}
        faults: {type: array, items: {type: string}, description: The causes of whatever is wrong now.}
        link_address: {type: string}
        prefix: {type: string}
        addresses: {type: array, items: {type: string}}
        nodes: {type: integer, description: The other nodes that this host has a route to.}
        interface: {type: string}
        channel: {type: integer}
        pan_id: {type: string}
        secured: {type: boolean}
        rpl: {$ref: "#/components/schemas/RPL"}
        thread: {$ref: "#/components/schemas/Thread"}
        groups: {type: array, items: {$ref: "#/components/schemas/Group"}}
        border_agent: {$ref: "#/components/schemas/BorderAgent"}
        nat64: {$ref: "#/components/schemas/NAT64"}
        joining: {$ref: "#/components/schemas/Joining"}
        datasets: {$ref: "#/components/schemas/Datasets"}
        radio: {$ref: "#/components/schemas/Radio"}
        counters: {$ref: "#/components/schemas/Counters"}
    Radio:
      type: object
      required: [ready]
      properties:
        ready: {type: boolean}
        fault: {type: string}
        device: {type: string}
        line: {type: string, description: The serial settings with which the radio answered.}
        firmware: {type: string}
        rcp_api_version: {type: integer}
        eui64: {type: string, description: The radio's factory address.}
        previous_eui64: {type: string, description: Set once another radio has taken the place of the first.}
    RPL:
      type: object
      description: The DODAG that this host leads or has joined.
      required: [mode, objective, mhcl, instance, dodag_id, version, rank, routes, route_limit, multicast]
      properties:
        mode: {type: string}
        objective: {type: string}
        mhcl: {type: string, description: "The strategy, or `off`."}
        instance: {type: integer}
        dodag_id: {type: string}
        version: {type: integer}
        rank: {type: integer}
        parent: {type: string, description: The link address of the preferred parent.}
        routes: {type: integer}
        route_limit: {type: integer}
        multicast: {type: string, description: "`unicast`, `broadcast`, `mpl` or `off`."}
    Thread:
      type: object
      description: This host's place in its partition, while it is attached.
      required: [rloc16, partition_id, leader_rloc16, routers, children, child_limit, key_sequence, mesh_local_address]
      properties:
        rloc16: {type: string}
        partition_id: {type: string}
        leader_rloc16: {type: string}
        parent: {type: string, description: The link address of a child's parent.}
        routers: {type: integer}
        children: {type: integer}
        child_limit: {type: integer}
        key_sequence: {type: integer}
        mesh_local_address: {type: string}
        backbone_router: {type: string, description: The RLOC16 of the border router that forwards multicast.}
        other_partitions: {type: array, items: {$ref: "#/components/schemas/Partition"}}
    Partition:
      type: object
      description: A part of the same network that is heard, and has not merged.
      required: [partition_id, weight, routers, link_margin_db, last_seen_s, verdict]
      properties:
        partition_id: {type: string}
        weight: {type: integer}
        routers: {type: integer}
        link_margin_db: {type: integer}
        last_seen_s: {type: integer}
        verdict: {type: string, description: Why this host has not joined it.}
    Group:
      type: object
      description: A multicast group that has listeners.
      required: [group, listeners]
      properties:
        group: {type: string}
        source: {type: string, description: Absent for all sources.}
        listeners: {type: array, items: {type: string}, description: "Addresses, or `host`, `configured` or `link`."}
    BorderAgent:
      type: object
      required: [port, state]
      properties:
        port: {type: integer, description: "Its UDP port, or 0 while it cannot have one."}
        state: {type: string, description: "`stopped`, `listening`, `connected` or `active`."}
    NAT64:
      type: object
      required: [prefix, address, sessions]
      properties:
        prefix: {type: string, description: The /96 in which nodes find IPv4 hosts.}
        address: {type: string, description: The IPv4 address that they share within this host.}
        sessions: {type: integer}
    Joining:
      type: object
      description: Set while this host looks for a Thread network that takes its code.
      required: [eui64, state]
      properties:
        eui64: {type: string}
        state: {type: string, description: "`searching` or `connecting`."}
        cause: {type: string, description: Why the latest attempt failed.}

    Node:
      type: object
      required: [network, id, addresses, last_seen_s]
      properties:
        network: {type: string}
        id: {type: string, description: "The link address, or an IPv6 address where that is all that is known."}
        addresses: {type: array, items: {type: string}}
        ranges: {type: array, items: {type: string}, description: "MHCL address ranges such as `0001-00ff`, the one with the node's address first."}
        names: {type: array, items: {type: string}, description: "Names on the LAN, the one to prefer first."}
        services: {type: array, items: {$ref: "#/components/schemas/Service"}}
        self: {type: boolean, description: Marks this host.}
        parent: {type: string, description: "The parent's ID, where the protocol tells."}
        via: {type: string, description: The ID of the neighbour through which the node is reached.}
        hops: {type: integer, description: Absent where the distance is unknown.}
        last_seen_s: {type: integer, description: The age of the latest news of the node.}
        link: {$ref: "#/components/schemas/Link"}
        parent_link_quality: {type: integer, description: "Thread's grade of the link with the parent, from 1 to 3 for the best."}
        role: {type: string, description: "In Thread: `leader`, `router`, `child` or `sleepy-child`."}
        rloc16: {type: string}
        queued: {type: integer, description: Packets that wait for a sleepy child of this host.}
        dropped: {type: integer, description: Packets that never reached it.}
    Branch:
      allOf:
        - $ref: "#/components/schemas/Node"
        - type: object
          properties:
            indirect: {type: boolean, description: "The node is reached through the one above, but its parent is unknown."}
            children: {type: array, items: {$ref: "#/components/schemas/Branch"}}
    Link:
      type: object
      description: The radio link between this host and a neighbour.
      required: [rssi_dbm, etx]
      properties:
        rssi_dbm: {type: integer}
        etx: {type: number, description: Expected transmissions for each frame.}
    Service:
      type: object
      required: [instance, type, port]
      properties:
        instance: {type: string}
        type: {type: string, example: _matter._tcp}
        port: {type: integer}
        subtypes: {type: array, items: {type: string}}
        txt: {type: array, items: {type: string}, description: 'A byte that is not plain ASCII is \DDD, in decimal.'}

    Traffic:
      type: object
      required: [network, samples, errors]
      properties:
        network: {type: string}
        samples: {type: array, items: {$ref: "#/components/schemas/Sample"}, description: The oldest first. The last is the present.}
        errors: {$ref: "#/components/schemas/Counters"}
    Sample:
      type: object
      description: Totals. They fall only when a reload restarts the network.
      required: [age_ms, frames_sent, frames_received, packets_to_mesh, packets_from_mesh, errors, nodes]
      properties:
        age_ms: {type: integer}
        frames_sent: {type: integer}
        frames_received: {type: integer}
        packets_to_mesh: {type: integer}
        packets_from_mesh: {type: integer}
        errors: {type: integer, description: The sum of all counters of drops and errors.}
        nodes: {type: integer, description: How many there were at the time.}
    Event:
      type: object
      required: [number, age_s, level, message, count]
      properties:
        number: {type: integer, description: Rises with each event.}
        age_s: {type: integer}
        level: {type: string, description: "`info`, `warn` or `error`."}
        network: {type: string, description: Absent for an event of the daemon itself.}
        message: {type: string, description: For people to read; it may change between releases.}
        details: {type: object, additionalProperties: {type: string}}
        count: {type: integer, description: How often it has happened in a row.}
    PingRequest:
      type: object
      required: [address]
      properties:
        address: {type: string, description: One of a node's addresses.}
    PingResult:
      type: object
      required: [address, answered]
      properties:
        address: {type: string}
        answered: {type: boolean}
        rtt_ms: {type: number}
    Repaired:
      type: object
      required: [network]
      properties:
        network: {type: string}

    Datasets:
      type: object
      required: [network]
      properties:
        network: {type: string}
        active: {$ref: "#/components/schemas/Dataset"}
        pending: {$ref: "#/components/schemas/Dataset"}
        replaced: {$ref: "#/components/schemas/Dataset"}
    Dataset:
      type: object
      required: [network_name, channel, pan_id, ext_pan_id, mesh_local_prefix, channel_mask, security_policy, active_timestamp]
      properties:
        network_name: {type: string}
        channel: {type: integer}
        pan_id: {type: string}
        ext_pan_id: {type: string}
        mesh_local_prefix: {type: string}
        channel_mask: {type: integer}
        security_policy: {$ref: "#/components/schemas/SecurityPolicy"}
        active_timestamp: {$ref: "#/components/schemas/Timestamp"}
        pending_timestamp: {$ref: "#/components/schemas/Timestamp"}
        delay_ms: {type: integer, description: What is left of a pending dataset's delay.}
        changes: {type: array, items: {type: string}, description: The fields in which a pending dataset differs from the active one.}
    SecurityPolicy:
      type: object
      required: [rotation_h, allowed]
      properties:
        rotation_h: {type: integer}
        allowed: {type: array, nullable: true, items: {type: string}}
    Timestamp:
      type: object
      required: [seconds, ticks, authoritative]
      properties:
        seconds: {type: integer}
        ticks: {type: integer, description: In 1/32768 of a second.}
        authoritative: {type: boolean}

    CommissionRequest:
      type: object
      properties:
        joiner: {type: string, description: "An EUI-64, a discerner such as `0xabc/12`, or `any`."}
        code: {type: string, description: The device's joining code.}
        qr: {type: string, description: "The text of a Thread QR code, in place of `joiner` and `code`."}
        lifetime_s: {type: integer, maximum: 86400, description: 120 if absent.}
        channels: {type: array, items: {type: integer}, description: All channels if absent.}
        pan_id: {type: string, description: "In hex, such as `0x1234`."}
    Commissioning:
      type: object
      required: [network, state, joiners, events]
      properties:
        network: {type: string}
        state: {type: string, description: "`stopped`, `starting` or `active`."}
        cause: {type: string, description: Why the commissioner last gave up.}
        joiners: {type: array, items: {$ref: "#/components/schemas/JoinerEntry"}}
        events: {type: array, items: {$ref: "#/components/schemas/JoinerEvent"}, description: The oldest first.}
        survey: {$ref: "#/components/schemas/Survey"}
    JoinerEntry:
      type: object
      required: [joiner, expires_in_s, joined]
      properties:
        joiner: {type: string}
        expires_in_s: {type: integer}
        joined: {type: integer, description: The joins that it has served.}
    JoinerEvent:
      type: object
      required: [number, age_s, event, joiner]
      properties:
        number: {type: integer}
        age_s: {type: integer}
        event: {type: string, description: "`added`, `started`, `connected`, `joined`, `wrong-code`, `failed`, `expired` or `removed`."}
        joiner: {type: string}
        joiner_id: {type: string}
        detail: {type: string, description: "The cause of a failure, or what a device says of itself."}
    Survey:
      type: object
      required: [running, answers]
      properties:
        running: {type: boolean}
        answers: {type: array, items: {$ref: "#/components/schemas/SurveyAnswer"}}
    SurveyAnswer:
      type: object
      required: [from, channels]
      properties:
        from: {type: string}
        channels: {type: array, items: {type: integer}, description: "Those scanned, or those on which the PAN ID is in use."}
        energy_dbm: {type: array, items: {type: integer}, description: The strongest signal on each.}
