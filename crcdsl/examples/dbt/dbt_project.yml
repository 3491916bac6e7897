# A dbt project around the demo study, whose records are synthetic. Run: dbt build
name: capture_recapture
profile: capture_recapture
flags:
  send_anonymous_usage_stats: false
