# A Databricks bundle: `databricks bundle deploy -t dev`, then `databricks bundle run smoke`.
# docs/deployment.md explains it. It has been checked offline only, never on a real workspace.
bundle:
  name: vartti

variables:
  catalog:
    description: The catalog that holds the lake's schema.
    default: main
  schema:
    description: The lake's schema.
  volume:
    description: A volume for the inbox and the smoke job's files.
    default: /Volumes/main/default/vartti
  conf:
    description: The TOML file of parameters and settings that every job gets.
    default: ${workspace.file_path}/conf/settings.toml
  notify:
    description: Who is told of failures.
    default: ${workspace.current_user.userName}
  run_as:
    description: Whose rights the jobs have. For a service principal, give its service_principal_name.
    type: complex
    default:
      user_name: ${workspace.current_user.userName}
  cost_center:
    description: A tag on every job, which their costs carry.
    default: settlement
  node_type:
    description: The cloud's machine type, such as Standard_D8ds_v5 or m6gd.2xlarge.
    default: Standard_D8ds_v5
  max_workers:
    description: The most workers that a job's cluster grows to.
    default: 8

artifacts:
  vartti:
    type: whl
    path: .
    build: rm -rf dist && python3 -m pip wheel --no-deps --wheel-dir dist .

resources:
  jobs:
    smoke: &job
      name: vartti-smoke
      description: Proves a workspace, with a small made-up market in a schema of its own.
      max_concurrent_runs: 1
      timeout_seconds: 50400
      health:
        rules: [{metric: RUN_DURATION_SECONDS, op: GREATER_THAN, value: 10800}]
      email_notifications:
        on_failure: ["${var.notify}"]
        on_duration_warning_threshold_exceeded: ["${var.notify}"]
      run_as: ${var.run_as}
      tags: {application: vartti, cost_center: "${var.cost_center}"}
      tasks:
        - task_key: demo
          timeout_seconds: 3600
          python_wheel_task:
            package_name: vartti
            entry_point: demo
            parameters: [--smoke, --lake, "${var.catalog}.${var.schema}_smoke", --conf, "${var.conf}", --points, "60", --out, "${var.volume}/smoke"]

    nightly:
      <<: *job
      name: vartti-nightly
      description: Does the night's work. It then fails if a file was refused, or if values or prices are late.
      schedule:
        quartz_cron_expression: 0 30 2 * * ?  # before 03:00, the hour that the clocks skip or repeat
        timezone_id: Europe/Helsinki
      tasks:
        - &task
          task_key: nightly
          # A job that failed counts for nothing, so trying again is safe.
          max_retries: 2
          retry_on_timeout: true
          min_retry_interval_millis: 600000
          timeout_seconds: 14400
          python_wheel_task:
            package_name: vartti
            entry_point: nightly
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --inbox, "${var.volume}/inbox", --json]
        - <<: *task
          task_key: status
          depends_on:
            - task_key: nightly
          max_retries: 0
          timeout_seconds: 3600
          python_wheel_task:
            package_name: vartti
            entry_point: status
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --strict, --json]

    deliveries:
      <<: *job
      name: vartti-deliveries
      description: Takes what has come to the inbox during the day.
      schedule:
        quartz_cron_expression: 0 30 8,14,20 * * ?
        timezone_id: Europe/Helsinki
      tasks:
        - <<: *task
          task_key: ingest
          python_wheel_task:
            package_name: vartti
            entry_point: ingest
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --inbox, "${var.volume}/inbox", --json]

    draft_settlement:
      <<: *job
      name: vartti-draft-settlement
      description: Drafts the half-yearly run. Someone reviews it, and then publishes it.
      schedule:
        quartz_cron_expression: 0 0 8 12 4,10 ?
        timezone_id: Europe/Helsinki
      tasks:
        - <<: *task
          task_key: draft
          python_wheel_task:
            package_name: vartti
            entry_point: settle
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --period, latest, --draft, --json]

    monthly_billing:
      <<: *job
      name: vartti-monthly-billing
      description: Drafts last month's bills once all its days have closed.
      schedule:
        quartz_cron_expression: 0 0 9 13 * ?
        timezone_id: Europe/Helsinki
      tasks:
        - <<: *task
          task_key: bill
          python_wheel_task:
            package_name: vartti
            entry_point: bill
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --month, latest, --draft, --json]

    correct:
      <<: *job
      name: vartti-correct
      description: Corrects customers' bills on each weekday, so that their notices go out without delay.
      schedule:
        quartz_cron_expression: 0 0 7 ? * MON-FRI
        timezone_id: Europe/Helsinki
      tasks:
        - <<: *task
          task_key: correct
          python_wheel_task:
            package_name: vartti
            entry_point: correct
            parameters: [--lake, "${var.catalog}.${var.schema}", --conf, "${var.conf}", --name, "correct-{{job.start_time.iso_date}}", --json]

# A target says what the jobs run on.
targets:
  dev:
    mode: development  # which pauses the schedules
    default: true
    variables:
      schema: vartti_dev
    resources: &on_clusters
      jobs:
        nightly:
          job_clusters: &clusters
            - job_cluster_key: vartti
              new_cluster:
                spark_version: 17.3.x-scala2.13
                node_type_id: ${var.node_type}
                data_security_mode: SINGLE_USER
                autoscale:
                  min_workers: 1
                  max_workers: ${var.max_workers}
          tasks:
            - &on_cluster {task_key: nightly, job_cluster_key: vartti, libraries: [whl: ./dist/*.whl]}
            - {<<: *on_cluster, task_key: status}
        deliveries: {job_clusters: *clusters, tasks: [{<<: *on_cluster, task_key: ingest}]}
        draft_settlement: {job_clusters: *clusters, tasks: [{<<: *on_cluster, task_key: draft}]}
        monthly_billing: {job_clusters: *clusters, tasks: [{<<: *on_cluster, task_key: bill}]}
        correct: {job_clusters: *clusters, tasks: [{<<: *on_cluster, task_key: correct}]}
        smoke: {job_clusters: *clusters, tasks: [{<<: *on_cluster, task_key: demo}]}
  prod:
    mode: production
    workspace: &workspace
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
    variables:
      schema: vartti
    resources: *on_clusters
  serverless:
    mode: production
    workspace: *workspace
    variables:
      schema: vartti
      conf: ${workspace.file_path}/conf/serverless.toml
    resources:
      jobs:
        nightly:
          environments: &environments
            - environment_key: vartti
              spec: {environment_version: "4", dependencies: [./dist/*.whl]}
          tasks:
            - {task_key: nightly, environment_key: vartti}
            - {task_key: status, environment_key: vartti}
        deliveries: {environments: *environments, tasks: [{task_key: ingest, environment_key: vartti}]}
        draft_settlement: {environments: *environments, tasks: [{task_key: draft, environment_key: vartti}]}
        monthly_billing: {environments: *environments, tasks: [{task_key: bill, environment_key: vartti}]}
        correct: {environments: *environments, tasks: [{task_key: correct, environment_key: vartti}]}
        smoke: {environments: *environments, tasks: [{task_key: demo, environment_key: vartti}]}
