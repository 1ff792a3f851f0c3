"""The engine that integrates a posterior without sampling."""
