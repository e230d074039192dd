import type { Config } from '../../config/schema.ts'
import { settingsOf } from '../../daemon/ethereum/deployment.ts'
import { connectExecution } from '../../daemon/ethereum/execution.ts'
import type { Finding } from '../../daemon/health.ts'
import type { Limits } from '../../protocol/registry/records.ts'
import { codeOf, limitsOf, upgradeSteps } from '../registry/standing.ts'

const setTerms = 'bsad governance set-redemption-terms'

const checks: (Required<Finding> & { limit: keyof Limits })[] = [
  {
    limit: 'mintPerDay',
    name: 'mint cap',
    problem: 'is not set, so a stolen operator key can mint without limit',
    mend: 'bsad governance set-mint-cap',
  },
  {
    limit: 'minRedemption',
    name: 'redemption minimum',
    problem: 'is not set, so a stranger can fill the queue with dust',
    mend: setTerms,
  },
  {
    limit: 'redemptionFee',
    name: 'redemption fee',
    problem: "is not set, so a stranger's redemptions cost the TO more than they cost the stranger",
    mend: setTerms,
  },
]

/** Undefined for a registry of the first revision. */
async function limitsAt(url: string, { ethereum }: Config): Promise<Limits | undefined> {
  const execution = connectExecution(url, { timeoutMs: ethereum.timeout_seconds * 1000 })
  await settingsOf(execution, ethereum.registry)
  if (!(await codeOf(execution, ethereum.registry)).revision) return undefined
  return (await limitsOf(execution, ethereum.registry)).limits
}

/** On mainnet, whether the governor has set each limit, by an endpoint's word. These are warnings: a node runs anyway. */
export async function probeLimits(config: Config): Promise<Finding[]> {
  if (config.network !== 'mainnet') return []
  const asked = await Promise.allSettled(config.ethereum.execution_urls.map((url) => limitsAt(url, config)))
  const answer = asked.find((result) => result.status === 'fulfilled')
  if (!answer) {
    const problem = 'were not checked, since no execution endpoint shows the registry'
    return [{ name: 'registry limits', problem, mend: 'mend those first' }]
  }
  const limits = answer.value
  const first = limits ? '' : `upgrades the registry (${upgradeSteps}), and then `
  return checks.map(({ limit, name, problem, mend }) =>
    limits?.[limit] ? { name } : { name, problem, mend: `the governor ${first}runs ${mend}` },
  )
}
