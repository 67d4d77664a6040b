"""The engines. Each is a module with a `fit(scene, **settings)`, and a plan names it."""
