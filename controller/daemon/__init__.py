"""The controller as a service: `service.Daemon` holds the link, and one `driver.SiteDriver` a site."""
