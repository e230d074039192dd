/** A broadcaster in a process of its own, which is killed by SIGKILL just before or just after it first sends. */
import { startNode } from '../../support/broadcaster.ts'

const { config, best, name, directory, job, when } = JSON.parse(process.argv[2] as string)
const die = () => process.kill(process.pid, 'SIGKILL')
const wrapRpc = (rpc) => ({
  ...rpc,
  async call(method, ...rest) {
    const isSend = method === 'submitpackage' || method === 'sendrawtransaction'
    if (isSend && when === 'before') die()
    const result = await rpc.call(method, ...rest)
    if (isSend) die()
    return result
  },
})
const node = await startNode({ config, call: async () => best }, { name, directory, wrapRpc })
await node.submit(job)
