"""The mathematics of drmodels. Nothing here is public: import from `drmodels`."""
