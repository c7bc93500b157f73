$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's config. config/config.yaml holds the defaults.

$defs:
  name:
    type: string
    pattern: "^[a-z][a-z0-9_]*$(?!\\n)" # Python's $ alone allows a final newline
    description: lower-case letters, digits and underscores, starting with a letter
  count: { type: integer, minimum: 1 }
  # A variance needs two repetitions, and a slope two levels.
  repetitions: { type: integer, minimum: 2, maximum: 1000000 }
  max_level: { type: integer, minimum: 2, maximum: 12 }
  observations: { type: integer, minimum: 1, maximum: 10000000 }

type: object
additionalProperties: false
properties:
  scale: { $ref: "#/$defs/name" }
  seed: { type: integer, minimum: 0 }
  models:
    type: array
    items: { $ref: "#/$defs/name" }
    minItems: 1
    uniqueItems: true
  model_settings:
    type: object
    propertyNames: { $ref: "#/$defs/name" }
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        definition: { type: string, minLength: 1 }
        constants:
          type: object
          additionalProperties:
            type: [number, array]
            items: { type: number }
        beta: { enum: [1, 2] }
        data: { type: [string, "null"], minLength: 1 }
        columns:
          type: [array, "null"]
          items: { type: string }
          minItems: 1
        time_column: { type: [string, "null"] }
        t0: { type: [number, string, "null"] }
        covariate_columns:
          type: [array, "null"]
          items: { type: string }
        covariates: { type: [string, "null"], minLength: 1 }
        interpolation: { enum: [linear, previous] }
        events: { type: [string, "null"], minLength: 1 }
  observations: { $ref: "#/$defs/observations" }
  data_level: { type: integer, minimum: 0, maximum: 16 }
  max_level: { $ref: "#/$defs/max_level" }
  repetitions: { $ref: "#/$defs/repetitions" }
  plain_particle_factor: { type: number, minimum: 0.25, maximum: 1000000 }
  particle_multiplier: { type: integer, minimum: 1, maximum: 1000000 }
  ess_threshold: { type: number, minimum: 0, maximum: 1 }
  coupling: { enum: [maximal, sorted] }
  reference:
    type: object
    additionalProperties: false
    properties:
      scored: { enum: [grid, pf] }
      level: { type: integer, minimum: 1, maximum: 16 }
      particles: { $ref: "#/$defs/count" }
      repetitions: { $ref: "#/$defs/repetitions" }
  other_datasets:
    type: object
    additionalProperties: false
    properties:
      count: { type: integer, minimum: 0, maximum: 1000 }
      observations: { $ref: "#/$defs/observations" }
      max_level: { $ref: "#/$defs/max_level" }
  comparison:
    type: object
    additionalProperties: false
    properties:
      targets:
        type: array
        items: { type: number, minimum: 0.001, maximum: 0.5 }
        uniqueItems: true
      repetitions: { $ref: "#/$defs/repetitions" }
      least_repetitions: { type: integer, minimum: 3, maximum: 1000000 }
      seconds: { type: number, exclusiveMinimum: 0 }
      least_particles: { $ref: "#/$defs/count" }
  survey:
    type: object
    additionalProperties: false
    properties:
      datasets: { type: integer, minimum: 2, maximum: 100000 }
      compared: { type: integer, minimum: 2 }
      target: { type: number, minimum: 0.001, maximum: 0.5 }
      repetitions: { $ref: "#/$defs/repetitions" }
      study_repetitions: { $ref: "#/$defs/repetitions" }
      pilot_level: { $ref: "#/$defs/max_level" }
      pilot_repetitions: { $ref: "#/$defs/repetitions" }
      refit:
        type: object
        propertyNames: { $ref: "#/$defs/name" }
        additionalProperties:
          type: array
          items: { type: string }
          uniqueItems: true
      fixed_counts:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [observations, particles, repetitions]
          properties:
            observations: { enum: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000] }
            particles:
              type: array
              items: { $ref: "#/$defs/count" }
              minItems: 1
              uniqueItems: true
            repetitions: { $ref: "#/$defs/repetitions" }
            models:
              type: array
              items: { $ref: "#/$defs/name" }
  cost: { enum: [steps, cpu_seconds] }
  variance_at:
    type: array
    items: { enum: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000] }
    minItems: 1
    uniqueItems: true
  bootstrap_samples: { type: integer, minimum: 20, maximum: 1000000 }
  batch_size: { $ref: "#/$defs/count" }
  job_seconds: { type: number, exclusiveMinimum: 0 }
