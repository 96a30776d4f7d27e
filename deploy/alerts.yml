# Prometheus alerts for laslind. List this file under `rule_files`.
groups:
  - name: laslin
    rules:
      - alert: LaslinNotJoined
        expr: laslin_joined == 0
        for: 1m
        annotations:
          summary: The node is outside the overlay; `laslinctl status` says why.
      - alert: LaslinAlone
        expr: laslin_neighbors == 0 unless laslin_leaves > 0
        for: 5m
        annotations:
          summary: The node has no neighbor and no leaf.
      - alert: LaslinLinksFlapping
        expr: increase(laslin_neighbors_lost_total[15m]) > 10
        annotations:
          summary: Links keep dying; look for packet loss or an overloaded host.
      - alert: LaslinPredictionFailing
        expr: increase(laslin_prediction_failures_total[5m]) > 0
        for: 15m
        annotations:
          summary: The prediction's source does not answer, so the node keeps its last height.
      - alert: LaslinInboxFilling
        # Half of the default --inbox-size is all that one sender or topic may take.
        expr: laslin_inbox_bytes > 48 * 1024 * 1024
        for: 5m
        annotations:
          summary: No application is reading the node's messages.
