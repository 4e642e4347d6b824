# For `promtool test rules`: a healthy server raises no alert, and a sick one raises each.
rule_files: [../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="plantfit"}', values: 1x60 }
      - { series: 'plantfit_ready{job="plantfit"}', values: 1x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="OK"}', values: 0+100x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="Internal"}', values: 0x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="ResourceExhausted"}', values: 0+1x60 }
      - { series: 'plantfit_queue_depth{job="plantfit"}', values: 3x60 }
      - { series: 'plantfit_max_queue{job="plantfit"}', values: 64x60 }
      - { series: 'plantfit_fits_total{job="plantfit", outcome="converged"}', values: 0+90x60 }
      - { series: 'plantfit_fits_total{job="plantfit", outcome="stalled"}', values: 0+10x60 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 55m, exp_samples: [] }
  - interval: 1m
    input_series:
      - { series: 'up{job="plantfit"}', values: 0x60 }
      - { series: 'plantfit_ready{job="plantfit"}', values: 0x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="Internal"}', values: 0+1x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="ResourceExhausted"}', values: 0+20x60 }
      - { series: 'grpc_server_handled_total{job="plantfit", grpc_code="Unauthenticated"}', values: 0+20x60 }
      - { series: 'plantfit_queue_depth{job="plantfit"}', values: 60x60 }
      - { series: 'plantfit_max_queue{job="plantfit"}', values: 64x60 }
      - { series: 'plantfit_fits_total{job="plantfit", outcome="converged"}', values: 0+1x60 }
      - { series: 'plantfit_fits_total{job="plantfit", outcome="stalled"}', values: 0+1x60 }
      - { series: 'plantfit_compile_seconds_total{job="plantfit"}', values: 0+30x60 }
      - { series: 'plantfit_model_cache_misses_total{job="plantfit"}', values: 0+90x60 }
      - { series: 'plantfit_model_cache_hits_total{job="plantfit"}', values: 0+10x60 }
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples: [{ labels: "{}", value: 8 }]
