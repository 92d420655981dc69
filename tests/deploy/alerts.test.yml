# For 'promtool test rules'. Each alert is quiet, fires, and clears.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'pumpctl_build_info{site="a"}', values: "1x9 stale _x1600 1x9"}
      - {series: 'pumpctl_build_info{site="upgraded", version="1"}', values: "1x9 stale"}
      - {series: 'pumpctl_build_info{site="upgraded", version="2"}', values: "_x10 1x1620"}
    promql_expr_test:
      - &quiet {expr: 'count by (alertname, site) (ALERTS{alertstate="firing"})', eval_time: 11m, exp_samples: []}
      - {<<: *quiet, eval_time: 13m, exp_samples: [{labels: '{alertname="PumpctlSilent", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 26h, exp_samples: [{labels: '{alertname="PumpctlSilent", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 1615m}

  - interval: 1m
    input_series:
      - {series: 'up{job="pumpctl", instance="i"}', values: "0x19 1x9"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 5m}
      - {<<: *quiet, eval_time: 15m, exp_samples: [{labels: '{alertname="PumpctlNeverHeard"}', value: 1}]}
      - {<<: *quiet, eval_time: 25m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_loop_up{site="a"}', values: "1x4 0x4 1x4"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 5m}
      - {<<: *quiet, eval_time: 7m, exp_samples: [{labels: '{alertname="PumpctlLoopStalled", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 12m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_alarm_active{site="a", severity="critical"}', values: "_x5 1x4 stale"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 4m}
      - {<<: *quiet, eval_time: 5m, exp_samples: [{labels: '{alertname="PumpctlCriticalAlarm", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 11m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_alarm_active{site="a", severity="warning"}', values: "1x14 stale"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 9m}
      - {<<: *quiet, eval_time: 11m, exp_samples: [{labels: '{alertname="PumpctlWarningAlarm", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 16m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_process_start_time_seconds{instance="i"}', values: "1x4 2 3 4x40"}
      - {series: 'pumpctl_build_info{site="a", instance="i"}', values: "1x50"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 6m}
      - {<<: *quiet, eval_time: 8m, exp_samples: [{labels: '{alertname="PumpctlRestarting", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 45m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_loop_errors_total{site="a"}', values: "0x4 1x25"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 4m}
      - {<<: *quiet, eval_time: 6m, exp_samples: [{labels: '{alertname="PumpctlControllerFailed", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 25m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_loop_overruns_total{site="a"}', values: "0+3x29 90+12x29 450x20"}
      - {series: 'pumpctl_loop_cycles_total{site="a"}', values: "0+60x80"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 29m}
      - {<<: *quiet, eval_time: 59m, exp_samples: [{labels: '{alertname="PumpctlLoopLate", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 75m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_bus_failures_total{site="a", bus="b"}', values: "0+1x29 30+9x29 300x20"}
      - {series: 'pumpctl_bus_requests_total{site="a", bus="b"}', values: "0+200x80"}
      - {series: 'pumpctl_device_up{site="a", bus="b"}', values: "1x80"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 29m}
      - {<<: *quiet, eval_time: 59m, exp_samples: [{labels: '{alertname="PumpctlBusNoisy", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 75m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_mqtt_connected{site="a"}', values: "0x19 1x4"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 14m}
      - {<<: *quiet, eval_time: 16m, exp_samples: [{labels: '{alertname="PumpctlBrokerDown", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 22m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_mqtt_events_dropped_total{site="a"}', values: "0x4 7x25"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 4m}
      - {<<: *quiet, eval_time: 6m, exp_samples: [{labels: '{alertname="PumpctlEventsDropped", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 25m}

  - interval: 1m
    input_series:
      - {series: 'pumpctl_diagnosis{site="a"}', values: "_x5 1x4 stale"}
    promql_expr_test:
      - {<<: *quiet, eval_time: 4m}
      - {<<: *quiet, eval_time: 5m, exp_samples: [{labels: '{alertname="PumpctlDiagnosis", site="a"}', value: 1}]}
      - {<<: *quiet, eval_time: 11m}
