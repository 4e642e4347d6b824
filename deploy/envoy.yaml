# Balances calls over the replicas, and takes JSON at POST /plantfit.v1.EstimationService/METHOD on the same port.
static_resources:
  listeners:
    - name: plantfit
      address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      # A request must fit in here to be tried again.
      per_connection_buffer_limit_bytes: 68157440
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: plantfit
                # A long fit is silent. The caller's deadline, or the server's default, ends it.
                stream_idle_timeout: 0s
                preserve_external_request_id: true
                always_set_request_id_in_response: true
                route_config:
                  virtual_hosts:
                    - name: plantfit
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route:
                            cluster: replicas
                            timeout: 0s
                            # The server keeps no state, so any call may be repeated.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,unavailable
                              num_retries: 4
                              # A dead replica has the fewest calls, so most draws fall on it again.
                              host_selection_retry_max_attempts: 50
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code: { filename: /known_names.lua }
                  - name: envoy.filters.http.grpc_json_transcoder
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.grpc_json_transcoder.v3.GrpcJsonTranscoder
                      # Written by `python -m plantfit_service.server.descriptors /contract`.
                      proto_descriptor: /contract/plantfit.pb
                      services: [plantfit.v1.EstimationService]
                      auto_mapping: true
                      convert_grpc_status: true
                      print_options: { preserve_proto_field_names: true, always_print_primitive_fields: true }
                      request_validation_options: { reject_unknown_method: true, reject_unknown_query_parameters: true }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: replicas
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      common_lb_config:
        healthy_panic_threshold: { value: 0 }
      # When a replica dies, all of its calls are tried again at once. The default allows three.
      circuit_breakers:
        thresholds: [{ max_retries: 1024 }]
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              connection_keepalive: { interval: 30s, timeout: 10s }
      health_checks:
        - grpc_health_check: {}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 3s
          unhealthy_threshold: 2
          healthy_threshold: 1
      load_assignment:
        cluster_name: replicas
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: plantfit, port_value: 50051 }
