groups:
  - name: plantfit
    rules:
      - alert: PlantfitDown
        expr: absent(plantfit_ready{job="plantfit"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations: { summary: No replica is ready. }
      - alert: PlantfitReplicaDown
        expr: up{job="plantfit"} == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: PlantfitInternalErrors
        expr: sum(increase(grpc_server_handled_total{job="plantfit", grpc_code="Internal"}[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: Calls fail through a fault of the server. Its log has the stack. }
      - alert: PlantfitRefusingCalls
        expr: >-
          sum(rate(grpc_server_handled_total{job="plantfit", grpc_code="ResourceExhausted"}[5m]))
          / sum(rate(grpc_server_handled_total{job="plantfit"}[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations: { summary: Over 5% of calls meet a full queue or a limit. Add replicas or raise the limit. }
      - alert: PlantfitQueueFilling
        expr: plantfit_queue_depth{job="plantfit"} / plantfit_max_queue{job="plantfit"} > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The queue of {{ $labels.instance }} is over half full. Add replicas." }
      - alert: PlantfitFitsFailing
        expr: >-
          sum(increase(plantfit_fits_total{job="plantfit", outcome!="converged"}[30m]))
          / (sum(increase(plantfit_fits_total{job="plantfit"}[30m])) > 10) > 0.25
        for: 15m
        labels: { severity: warning }
        annotations: { summary: Over a quarter of fits do not converge. A plant may have left its model. }
      - alert: PlantfitCacheTooSmall
        expr: >-
          rate(plantfit_compile_seconds_total{job="plantfit"}[15m]) > 0.25
          and rate(plantfit_model_cache_misses_total{job="plantfit"}[15m])
          > rate(plantfit_model_cache_hits_total{job="plantfit"}[15m])
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps compiling. Raise --cached-models, or send numbers as parameters."
      - alert: PlantfitStrangers
        expr: sum(rate(grpc_server_handled_total{job="plantfit", grpc_code="Unauthenticated"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: Calls keep coming with a wrong token or none. }
