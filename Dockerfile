FROM node:20-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.cjs.json ./
COPY scripts ./scripts
COPY src ./src
# Without its mark as optional, the AWS SDK stays in the image, for those who use SQS.
RUN npm run build && npm pkg delete devDependencies peerDependenciesMeta && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:20-bookworm-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules ./node_modules
COPY --from=build /build/dist ./dist
COPY examples ./examples
USER node
# Set BROKER, and mount your settings at /app/config.yml. To publish the port, also set CARILLON_HTTP_HOST=0.0.0.0 and
# CARILLON_HTTP_TOKEN.
ENV CARILLON_HTTP_PORT=7380
EXPOSE 7380
# Both `serve` and `worker` answer on this socket. /dev/shm can be written even if the root file system cannot.
ENV CARILLON_HEALTH_SOCKET=/dev/shm/carillon.sock
HEALTHCHECK --interval=10s CMD ["node", "-e", "http.get({ socketPath: process.env.CARILLON_HEALTH_SOCKET, path: '/readyz' }, ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1))"]
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["serve"]
